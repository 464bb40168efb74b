//! The marked objects whose pointers only the program's code knows.
//!
//! A callback may read memory whose writes no one tracks. So if such an object stays marked while the program
//! runs, in a concurrent collection or until a minor one, it has to be traced again.

use crate::containers::Table;
use crate::heap::{Contents, MAP, Object};
use crate::mark::Marker;
use crate::span::{PAGE, Span};

/// It remembers the pages where they start, which takes less room.
pub struct CallbackObjects {
    pages: Table<()>,
    latest: usize,
    /// False once memory has run short.
    is_whole: bool,
}

impl CallbackObjects {
    pub const fn new() -> CallbackObjects {
        CallbackObjects { pages: Table::new(), latest: 0, is_whole: true }
    }

    pub fn clear(&mut self) {
        *self = CallbackObjects::new();
    }

    #[inline]
    pub fn add(&mut self, object: Object) {
        let page = object.start() & !(PAGE - 1);
        if page != self.latest && self.pages.get(page).is_none() {
            self.is_whole &= self.pages.insert(page, ()).is_ok();
        }
        self.latest = page;
    }

    /// Has them traced again, with any other marked objects that start on their pages.
    pub fn regray(&self, marker: &mut Marker) {
        if !self.is_whole {
            marker.note_lost_work();
        }
        for (start, ()) in self.pages.iter() {
            let page = Span::sized(start, PAGE);
            // The program may have freed them all, and the page may be another block's.
            let Some(block) = MAP.view().block(start) else { continue };
            if matches!(block.kind.contents(), Contents::Typed | Contents::Custom) {
                for object in block.cells_in(page).filter(|cell| page.contains(cell.start()) && cell.is_marked()) {
                    marker.regray(object);
                }
            }
        }
    }
}

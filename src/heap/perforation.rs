//! Sparse blocks giving up their empty pages, so that one survivor holds a page and not a whole block.
//!
//! Objects never move, and other threads look them up with no lock. So a *perforated* block keeps its
//! description and the numbering of its cells. The pages that it gives up, which may include the one
//! with its header, go to the free list, and the cells that touch them become *absent*.

use super::block_info::{BlockInfo, flag};
use super::states::{ABSENT, FREE, States};
use super::{Heap, Object, View};
use crate::os::vector;
use crate::span::{PAGE, Runs, Span};

impl View {
    /// Whether `page` is one of the block's, and not one that it has given up.
    pub(super) fn is_page_of(self, page: usize, block: &BlockInfo) -> bool {
        self.block(page).is_some_and(|owner| core::ptr::eq(owner, block))
    }
}

impl BlockInfo {
    fn has_object_on(&'static self, page: Span) -> bool {
        let cells = self.indices_in(page);
        let mut from = cells.start;
        while from < cells.end {
            from = vector::find_byte(self.states(), from, cells.end, FREE, false);
            if from < cells.end && !Object::new(self, from).is_free() {
                return true;
            }
            from += 1;
        }
        false
    }
}

impl Heap {
    /// Frees the pages without an object of a swept block that no one owns or may allocate from.
    pub(super) fn perforate(&mut self, block: &'static BlockInfo) {
        let view = self.map.view();
        let mut empty = Runs::new(|pages| self.give_up_pages(block, pages));
        for page in block.span().chunks(PAGE) {
            if view.is_page_of(page.start, block) && !block.has_object_on(page) {
                empty.add(page);
            }
        }
        empty.finish();
    }

    fn give_up_pages(&mut self, block: &'static BlockInfo, pages: Span) {
        let used = block.used();
        block.set_flag(flag::PERFORATED);
        block.states().set(block.indices_in(pages), ABSENT);
        let free = block.count() - vector::count_nonzero(block.states());
        block.free.set(free as u16);
        block.absent.set((block.count() - used - free) as u16);
        self.map.assign(pages, None);
        self.release_pages(pages);
    }
}

//! Graying the marked objects on written pages.
//!
//! The pages may go on the worklist as they are, so that any marker finds the objects, and not the
//! thread that holds up the program.

use super::laid_out::{self, memory_of};
use super::marker::{Marker, OVERLAP};
use crate::heap::{BlockInfo, Contents, GRANULE, entry};
use crate::span::{PAGE, Span};

/// The most pages whose objects are put on the worklist at once.
const LONGEST: usize = 16 * PAGE;
/// Looking at the marks of a page takes about as long as scanning this much.
const PAGE_COST: usize = 32;

pub(super) fn is_entry(gray: Span) -> bool {
    gray.end % GRANULE == entry::WRITTEN_PAGES
}

/// Whether a write to any of its pages has a large object traced from end to end.
fn is_traced_whole(block: &BlockInfo) -> bool {
    block.is_large() && matches!(block.kind.contents(), Contents::Custom | Contents::Typed)
}

impl Marker {
    /// `address`, or the end of an object around it that is traced whole.
    fn past_whole_object(&self, address: usize) -> usize {
        let block = self.map.view().block(address - 1).filter(|block| is_traced_whole(block));
        block.map_or(address, |block| block.span().end)
    }

    /// Has the objects on `pages` traced again that are marked when a marker gets to them.
    pub(super) fn regray_later(&mut self, mut pages: Span) {
        if let Some(before) = self.gray.last().filter(|&&gray| is_entry(gray)).map(|&gray| memory_of(gray))
            && before.end <= pages.start
        {
            pages.start = pages.start.max(self.past_whole_object(before.end));
        }
        if !pages.is_empty() {
            self.push(Span::new(pages.start, pages.end + entry::WRITTEN_PAGES));
        }
    }

    /// Takes the first pages of the last entry, which [`is_entry`]. Returns the cost, in bytes scanned.
    pub(super) fn regray_from_last(&mut self) -> usize {
        let Some(mut pages) = self.gray.pop().map(memory_of) else { return 0 };
        // Halving leaves the long pieces deep in the worklist, where other markers steal from.
        while pages.len() > LONGEST {
            let middle = self.past_whole_object(pages.start + (pages.len() / 2).next_multiple_of(PAGE));
            if middle >= pages.end {
                break;
            }
            self.push(Span::new(middle, pages.end + entry::WRITTEN_PAGES));
            pages.end = middle;
        }
        self.regray_pages(pages);
        pages.len() / PAGE * PAGE_COST
    }

    /// Grays the marked objects on `pages`, and says how many bytes those are.
    pub(super) fn regray_pages(&mut self, pages: Span) -> usize {
        let mut bytes = 0;
        for block in self.map.blocks_in(pages).filter(|block| block.kind.contents() != Contents::Leaf) {
            for run in block.marked_runs(pages) {
                bytes += run.intersect(pages).len();
                if block.kind.contents() == Contents::Words {
                    // A pointer that is not aligned may lie across the edge of a page.
                    self.push(run.intersect(Span::new(pages.start - OVERLAP, pages.end + OVERLAP)));
                } else if block.kind.contents() == Contents::LaidOut && block.is_large() {
                    for object in block.objects() {
                        self.push(laid_out::entry_for_written(object, pages));
                    }
                } else if !self.has_just_regrayed(block, run.start) {
                    for object in block.cells_in(run) {
                        self.regray(object);
                    }
                }
            }
        }
        bytes
    }

    /// Whether an earlier run of written pages has seen to the large object at `start`.
    fn has_just_regrayed(&self, block: &BlockInfo, start: usize) -> bool {
        let is_gray = self.gray.last().is_some_and(|gray| gray.start == start && !is_entry(*gray));
        is_traced_whole(block) && (is_gray || self.found.deferred.last() == Some(&super::Deferred::Trace(start)))
    }
}

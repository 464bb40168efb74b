//! Marking while the program runs: whatever it writes after being scanned is scanned again.
//!
//! The kernel says which pages were written since they were last *reset*. A marked object on such
//! a page becomes gray again. Pages are reset only while no marker runs, so an object is either
//! seen as marked then, or scanned afterwards.

use super::{Deferred, Marker};
use crate::heap::{Contents, Heap};
use crate::os::Errno;
use crate::os::written::WriteWatch;
use crate::span::Span;

/// After an error, any page may have been written unseen.
pub struct Written(WriteWatch);

impl Written {
    pub fn open(heap: &Heap) -> Result<Written, Errno> {
        let written = Written(WriteWatch::open()?);
        heap.arenas().iter().try_for_each(|&arena| written.cover(arena))?;
        Ok(written)
    }

    pub fn is_intact(&self) -> bool {
        self.0.is_intact()
    }

    /// Call for all pages that the heap gains.
    pub fn cover(&self, pages: Span) -> Result<(), Errno> {
        self.0.cover(pages)
    }

    /// Counts `pages` as written, which is cheaper than a fault on each.
    pub fn expect_writes(&self, pages: Span) {
        // On failure the pages stay protected, which is only slower.
        let _ = self.0.unprotect(pages);
    }

    /// Resets the pages of `part`, on which no marked object may point to an unmarked one.
    pub fn reset(&self, part: Span) -> Result<(), Errno> {
        self.0.written(part, true, drop)
    }

    /// Grays the marked objects on the written pages of `part`, and says how many bytes those are.
    pub fn regray(&self, heap: &Heap, part: Span, reset: bool, marker: &mut Marker) -> Result<usize, Errno> {
        let mut bytes = 0;
        self.0.written(part, reset, |pages| bytes += regray_pages(heap, pages, marker)).map(|()| bytes)
    }

    /// As [`Written::regray`] with no reset, for the whole heap. Says how many bytes were guarded.
    pub fn regray_elders(&self, heap: &Heap, marker: &mut Marker) -> Result<usize, Errno> {
        let mut guarded = 0;
        let mut visit = |pages| {
            guarded += heap.break_guards(pages);
            regray_pages(heap, pages, marker);
        };
        heap.arenas().iter().try_for_each(|&arena| self.0.written(arena, false, &mut visit)).map(|()| guarded)
    }
}

fn regray_pages(heap: &Heap, pages: Span, marker: &mut Marker) -> usize {
    let mut bytes = 0;
    for block in heap.map.blocks_in(pages).filter(|block| block.kind.contents() != Contents::Leaf) {
        for run in block.marked_runs(pages) {
            bytes += run.intersect(pages).len();
            if block.kind.contents() == Contents::Words {
                marker.push(run.intersect(pages));
            } else if marker.found.deferred.last() != Some(&Deferred::Trace(run.start)) || !block.is_large() {
                block.cells_in(run).for_each(|object| marker.regray(object));
            }
        }
    }
    bytes
}

//! The record of written pages, which minor and concurrent collections both read.
//!
//! The kernel says which pages were written since they were last write-protected. A marked object on
//! such a page becomes gray again. Pages are protected only while no marker runs, so an object is
//! either seen as marked then, or scanned afterwards.

use super::{Deferred, Marker};
use crate::heap::{Contents, Heap};
use crate::os::Errno;
use crate::os::written::WriteWatch;
use crate::span::Span;

/// What becomes of the written pages that have been looked at.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Afterwards {
    /// They count as unwritten again.
    Protect,
    Leave,
}

/// Invariant: while it is open, it covers the whole heap. Any error closes it, and means that any
/// page may have been written unseen.
pub struct WriteTracker(Option<WriteWatch>);

impl WriteTracker {
    pub const fn new() -> WriteTracker {
        WriteTracker(None)
    }

    fn with_watch(&mut self, work: impl FnOnce(&WriteWatch) -> Result<(), Errno>) -> Result<(), Errno> {
        let outcome = self.0.as_ref().map_or(Err(Errno::EBADF), work);
        if outcome.is_err() {
            self.close();
        }
        outcome
    }

    /// Opens it, unless it is open and works. At first every page counts as written.
    pub fn open(&mut self, heap: &Heap) -> Result<(), Errno> {
        if self.check().is_err() {
            self.0 = Some(WriteWatch::open()?);
            for &arena in heap.arenas() {
                self.cover(arena)?;
            }
        }
        Ok(())
    }

    pub fn close(&mut self) {
        self.0 = None;
    }

    /// Fails unless it is open, and its record can be trusted.
    pub fn check(&mut self) -> Result<(), Errno> {
        self.with_watch(|watch| if watch.is_intact() { Ok(()) } else { Err(Errno::EBADF) })
    }

    /// Call for all pages that the heap gains.
    pub fn cover(&mut self, pages: Span) -> Result<(), Errno> {
        if self.0.is_none() { Ok(()) } else { self.with_watch(|watch| watch.cover(pages)) }
    }

    /// Write-protects `pages`, on which no marked object may point to an unmarked one.
    pub fn protect(&mut self, pages: Span) -> Result<(), Errno> {
        self.with_watch(|watch| watch.written(pages, true, drop))
    }

    /// Counts `pages` as written, which is cheaper than a fault on each.
    pub fn unprotect(&self, pages: Span) {
        if let Some(watch) = &self.0 {
            // On failure the pages stay protected, which is only slower.
            let _ = watch.unprotect(pages);
        }
    }

    /// The same for whatever part of `span` is the heap's.
    pub fn unprotect_within(&self, heap: &Heap, span: Span) {
        for arena in heap.arenas().iter().filter(|arena| arena.overlaps(span)) {
            self.unprotect(arena.intersect(span));
        }
    }

    /// Grays the marked objects on the written pages of `part`, and says how many bytes those are.
    pub fn regray(
        &mut self,
        heap: &Heap,
        part: Span,
        afterwards: Afterwards,
        marker: &mut Marker,
    ) -> Result<usize, Errno> {
        let mut bytes = 0;
        let visit = |pages| bytes += regray_pages(heap, pages, marker);
        self.with_watch(|watch| watch.written(part, afterwards == Afterwards::Protect, visit))?;
        Ok(bytes)
    }

    /// Grays the marked objects on every written page. Says how many bytes of old blocks were written.
    pub fn regray_old(&mut self, heap: &Heap, marker: &mut Marker) -> Result<usize, Errno> {
        let mut faulted = 0;
        for &arena in heap.arenas() {
            let visit = |pages| {
                faulted += heap.note_written(pages);
                regray_pages(heap, pages, marker);
            };
            self.with_watch(|watch| watch.written(arena, false, visit))?;
        }
        Ok(faulted)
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
                for object in block.cells_in(run) {
                    marker.regray(object);
                }
            }
        }
    }
    bytes
}

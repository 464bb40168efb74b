//! The record of written pages, which minor and concurrent collections both read.
//!
//! The kernel says which pages were written since they were last write-protected. A marked object on
//! such a page becomes gray again. Pages are protected only while no marker runs, so an object is
//! either marked by then and found when its page is looked at, or scanned afterwards.
//!
//! A page is registered with the kernel only while it may be protected, because the program cannot
//! use a `userfaultfd` of its own on it meanwhile. Every other page counts as written.

use super::Marker;
use crate::containers::SpanSet;
use crate::heap::{BlockInfo, Contents, Heap};
use crate::os::written::{self, Afterwards, Untracked, WriteWatch};
use crate::policy::concurrency::{is_worth_protecting, stays_protected};
use crate::policy::generations::Rescan;
use crate::span::{Runs, Span};

/// Each registered run is a mapping of its own to the kernel, and a process may have only 65,530.
/// Beyond this many, a new run takes in the gap before it.
const MOST_RUNS: usize = 1024;
/// A pointer-free object of this size is worth a gap in the registered pages.
const LEAST_BUFFER: usize = 64 << 10;
/// A request that changes pages has to interrupt the other processors, which takes as long as some
/// dozens of faults. So the heap is treated in pieces of this size.
const PIECE: usize = 256 << 10;

/// Any error closes it, and means that any page may have been written unseen.
pub struct WriteTracker {
    watch: Option<WriteWatch>,
    registered: SpanSet,
    /// Whether pages have been protected since the last [`WriteTracker::confirm`].
    is_unconfirmed: bool,
}

fn is_buffer(block: &BlockInfo) -> bool {
    block.is_large() && block.kind.contents() == Contents::Leaf && block.span().len() >= LEAST_BUFFER
}

impl WriteTracker {
    pub const fn new() -> WriteTracker {
        WriteTracker { watch: None, registered: SpanSet::new(), is_unconfirmed: false }
    }

    fn with_watch(
        &mut self,
        work: impl FnOnce(&WriteWatch, &mut SpanSet) -> Result<(), Untracked>,
    ) -> Result<(), Untracked> {
        let outcome = match &self.watch {
            Some(watch) => work(watch, &mut self.registered),
            None => Err(Untracked::Closed),
        };
        if outcome.is_err() {
            self.close();
        }
        outcome
    }

    /// Opens it, unless it is open and works. At first every page counts as written.
    pub fn open(&mut self) -> Result<(), Untracked> {
        if self.check().is_err() {
            self.watch = Some(WriteWatch::open()?);
            self.is_unconfirmed = true;
        }
        self.confirm()
    }

    /// Makes no request of the kernel, so the child of a fork may call it.
    pub fn close(&mut self) {
        self.watch = None;
        self.registered.clear();
        self.is_unconfirmed = false;
    }

    /// Fails unless it is open, and its record can be trusted. It costs two `fstat` calls.
    pub fn check(&mut self) -> Result<(), Untracked> {
        self.with_watch(|watch, _| if watch.is_intact() { Ok(()) } else { Err(Untracked::Closed) })
    }

    /// Call straight after each batch of protecting. Fails if a page may have been pinned then.
    pub fn confirm(&mut self) -> Result<(), Untracked> {
        if core::mem::take(&mut self.is_unconfirmed) {
            self.with_watch(|_, _| written::check_nothing_is_pinned())?;
        }
        Ok(())
    }

    /// Write-protects `pages`, on which no marked object may point to an unmarked one.
    pub fn protect(&mut self, heap: &Heap, pages: Span) -> Result<(), Untracked> {
        self.written(heap, pages, Afterwards::Protect, drop)
    }

    /// Write-protects the pieces of `part` that have many pointers and little room for new objects. The program is
    /// about to fill the others, or writes nothing there that matters. Nothing in `part` may be marked.
    pub fn protect_settled(&mut self, heap: &Heap, part: Span) -> Result<(), Untracked> {
        let mut outcome = Ok(());
        let mut runs = Runs::new(|run| outcome = outcome.and_then(|()| self.protect(heap, run)));
        for piece in part.chunks(PIECE).filter(|&piece| is_worth_protecting(heap.settled_bytes(piece), piece.len())) {
            runs.add(piece);
        }
        runs.finish();
        outcome
    }

    /// The program is about to write to a new block. Counting it as written saves a fault on each page.
    pub fn expect_writes(&mut self, block: &BlockInfo) {
        if is_buffer(block) {
            self.release(block.span());
        } else if let Some(watch) = self.watch.as_ref().filter(|_| block.span().len() >= PIECE / 2) {
            for pages in self.registered.within(block.span()) {
                // On failure the pages stay protected, which is only slower.
                let _ = watch.unprotect(pages);
            }
        }
    }

    /// Stops tracking writes to `span`, whose pages count as written from now on.
    pub fn release(&mut self, span: Span) {
        let Some(watch) = &self.watch else { return };
        if self.registered.reserve().is_ok() {
            for pages in self.registered.within(span) {
                // On failure the pages stay protected, which is only slower.
                let _ = watch.unregister(pages);
            }
            self.registered.remove(span);
        }
    }

    /// The same for a swept `part`, but for the pieces that are mostly old blocks.
    pub fn release_all_but_old(&mut self, heap: &Heap, part: Span) {
        let has_runs_to_spare = self.registered.len() < MOST_RUNS;
        let mut runs = Runs::new(|run| self.release(run));
        for piece in part.chunks(PIECE) {
            if !has_runs_to_spare || !stays_protected(heap.settled_bytes(piece), piece.len()) {
                runs.add(piece);
            }
        }
        runs.finish();
    }

    /// Visits the written pages of `part`, which lies in one arena.
    fn written(
        &mut self,
        heap: &Heap,
        part: Span,
        afterwards: Afterwards,
        mut visit: impl FnMut(Span),
    ) -> Result<(), Untracked> {
        match afterwards {
            Afterwards::Protect => self.is_unconfirmed = true,
            Afterwards::Leave => self.confirm()?,
        }
        self.with_watch(|watch, registered| {
            if afterwards == Afterwards::Protect {
                register(watch, registered, heap, part)?;
            }
            let mut next = part.start;
            for pages in registered.within(part) {
                if next < pages.start {
                    visit(Span::new(next, pages.start));
                }
                watch.written(pages, afterwards, &mut visit)?;
                next = pages.end;
            }
            if next < part.end {
                visit(Span::new(next, part.end));
            }
            Ok(())
        })
    }

    /// Puts the written pages of `part` on the worklist, and protects them again. It passes over pieces that have
    /// nothing marked to scan, until their blocks have used up `spare`: the program is filling those, or about to.
    pub fn protect_and_regray(
        &mut self,
        heap: &Heap,
        part: Span,
        spare: &mut usize,
        marker: &mut Marker,
    ) -> Result<(), Untracked> {
        let mut outcome = Ok(());
        let mut runs = Runs::new(|run| {
            let regray = |pages| marker.regray_later(pages);
            outcome = outcome.and_then(|()| self.written(heap, run, Afterwards::Protect, regray));
        });
        for piece in part.chunks(PIECE) {
            match heap.bytes_if_unmarked(piece).and_then(|bytes| spare.checked_sub(bytes)) {
                Some(left) => *spare = left,
                None => runs.add(piece),
            }
        }
        runs.finish();
        outcome
    }

    /// Puts every written page on the worklist.
    pub fn regray_all(&mut self, heap: &Heap, marker: &mut Marker) -> Result<(), Untracked> {
        for &arena in heap.arenas() {
            self.written(heap, arena, Afterwards::Leave, |pages| marker.regray_later(pages))?;
        }
        Ok(())
    }

    /// Grays the marked objects on every written page.
    pub fn regray_old(&mut self, heap: &Heap, marker: &mut Marker) -> Result<Rescan, Untracked> {
        let mut rescan = Rescan { faulted: 0, bytes: 0 };
        for &arena in heap.arenas() {
            let visit = |pages| {
                rescan.faulted += heap.note_written(pages);
                rescan.bytes += marker.regray_pages(pages);
            };
            self.written(heap, arena, Afterwards::Leave, visit)?;
        }
        Ok(rescan)
    }
}

/// Registers `part`, but for the buffers in it.
fn register(watch: &WriteWatch, registered: &mut SpanSet, heap: &Heap, part: Span) -> Result<(), Untracked> {
    if registered.within(part).next() == Some(part) {
        return Ok(());
    }
    let mut next = part.start;
    let buffers = heap.map.blocks_in(part).filter(|block| is_buffer(block)).map(BlockInfo::span);
    for gap in buffers.chain([Span::sized(part.end, 0)]) {
        let mut run = Span::new(next, gap.start);
        next = gap.end;
        if run.is_empty() || registered.within(run).next() == Some(run) {
            continue;
        }
        if registered.len() >= MOST_RUNS
            && let Some(end) = registered.last_end_before(run.start)
            && heap.arena_from(end - 1).is_some_and(|arena| arena.contains(run.start))
        {
            run.start = end;
        }
        registered.reserve()?;
        if watch.register(run)? {
            registered.add(run);
        }
    }
    Ok(())
}

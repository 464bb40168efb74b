//! One thread's share of marking.

use super::batch::{self, Batch, Gatherer};
use super::{Rule, Tracer, laid_out};
use crate::containers::Buffer;
use crate::heap::{Amount, Contents, GRANULE, Object, PageMap, entry, flag};
use crate::os::filter::read_slot;
use crate::os::print::{Printable, log};
use crate::os::{OutOfMemory, arch};
use crate::span::{POINTERS_STRADDLE, Span};

/// A worklist is never smaller, so marking can go on when no memory is left.
pub(super) const LEAST_WORKLIST: usize = 4000;
const _: () = assert!(batch::MOST <= LEAST_WORKLIST / 2);

/// By how much two entries for neighbouring parts of an object overlap, so that a pointer across the
/// seam lies whole in one of them. Entries are whole granules.
pub(super) const OVERLAP: usize = if POINTERS_STRADDLE { GRANULE } else { 0 };

/// Work that only the collecting thread may do, with the world stopped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Deferred {
    /// Trace this object, which is typed, an ephemeron, or has a mark procedure.
    Trace(usize),
    /// This object has been marked, and ephemerons may be waiting for it.
    Awaited(usize),
}

/// What to record besides marks. Any of these takes the marker off its fast loop.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Watch {
    /// Log each object. Only the collecting thread may.
    pub logs: bool,
    /// Keep the words that point to no object, for checking a concurrent trace.
    pub keeps_strays: bool,
}

/// All of a marker but its worklist, which the fast loop keeps in registers.
pub(super) struct Findings {
    pub deferred: Buffer<Deferred>,
    pub strays: Buffer<usize>,
    /// Some gray objects were dropped for want of memory: every marked object must be traced again.
    pub has_lost_work: bool,
    /// While it counts what it marks, it is slower and shares no work.
    pub is_counting: bool,
    pub marked: Amount,
    pub watch: Watch,
}

pub struct Marker {
    /// Gray memory to scan. An entry whose end is odd is not scanned word by word: see [`entry`].
    pub(super) gray: Buffer<Span>,
    pub(super) batch: Batch,
    pub(super) found: Findings,
    pub(super) map: &'static PageMap,
}

impl Findings {
    #[inline]
    pub fn defer(&mut self, work: Deferred) {
        self.has_lost_work |= self.deferred.push(work).is_err();
    }

    /// The worklist entry of a marked object, unless it needs none.
    #[inline]
    pub(super) fn gray(&mut self, object: Object) -> Option<Span> {
        match object.kind().contents() {
            Contents::Leaf => None,
            Contents::Words => Some(object.span()),
            Contents::Custom => Some(Span::new(object.start(), object.span().end + entry::CUSTOM)),
            Contents::LaidOut => Some(laid_out::entry_for(object)),
            Contents::Typed | Contents::Pair => {
                self.defer(Deferred::Trace(object.start()));
                None
            }
        }
    }

    /// Marks the object that `word` lies in, if it is white and the rule allows.
    #[inline]
    pub(super) fn shade(&mut self, object: Object, word: usize, rule: Rule) -> Option<Span> {
        if object.is_marked() || !rule.admits(word, object) {
            return None;
        }
        object.mark();
        if object.block.flags() & flag::AWAITED != 0 {
            self.defer(Deferred::Awaited(object.start()));
        }
        self.marked.add(object);
        if self.watch.logs {
            self.log_mark(object);
        }
        self.gray(object)
    }

    /// The same, out of line.
    #[inline(never)]
    pub(super) fn shade_rare(&mut self, object: Object, word: usize, rule: Rule) -> Option<Span> {
        self.shade(object, word, rule)
    }

    #[cold]
    fn log_mark(&self, object: Object) {
        self.log("mark", object);
        if object.kind().contents() == Contents::Leaf {
            self.log("blacken", object);
        }
    }

    pub fn log(&self, verb: &str, object: Object) {
        if self.watch.logs {
            log!("{verb} {:#x} {} {}", object.start(), object.block.size(), Printable(object.label()));
        }
    }
}

impl Marker {
    pub const fn new(map: &'static PageMap) -> Marker {
        let watch = Watch { logs: false, keeps_strays: false };
        let found = Findings {
            deferred: Buffer::new(),
            strays: Buffer::new(),
            has_lost_work: false,
            is_counting: false,
            marked: Amount::NONE,
            watch,
        };
        Marker { gray: Buffer::new(), batch: Batch::new(), found, map }
    }

    /// Gets the memory without which it cannot mark.
    pub fn equip(&mut self) -> Result<(), OutOfMemory> {
        self.gray.reserve(LEAST_WORKLIST.saturating_sub(self.gray.len()))?;
        self.batch.equip()?;
        self.found.deferred.reserve(usize::from(self.found.deferred.is_empty()))
    }

    /// A collection begins.
    pub fn begin(&mut self, watch: Watch) {
        self.found.watch = watch;
    }

    pub fn keep_strays(&mut self, keeps: bool) {
        self.found.watch.keeps_strays = keeps;
    }

    pub fn sorted_strays(&mut self) -> &[usize] {
        self.found.strays.sort_unstable();
        &self.found.strays
    }

    pub fn start_counting(&mut self) {
        self.found.is_counting = true;
        self.found.marked = Amount::NONE;
    }

    /// Says what it has marked since [`Marker::start_counting`].
    pub fn stop_counting(&mut self) -> Amount {
        self.found.is_counting = false;
        self.found.marked
    }

    pub fn is_counting(&self) -> bool {
        self.found.is_counting
    }

    /// How much work waits for the collecting thread.
    pub fn deferred(&self) -> usize {
        self.found.deferred.len()
    }

    pub fn next_deferred(&mut self) -> Option<Deferred> {
        self.found.deferred.pop()
    }

    /// Some marked objects may point to unmarked ones, and are on no worklist.
    pub fn note_lost_work(&mut self) {
        self.found.has_lost_work = true;
    }

    /// Whether every marked object has to be traced again, which the caller will do.
    pub fn take_lost_work(&mut self) -> bool {
        core::mem::take(&mut self.found.has_lost_work)
    }

    pub fn log(&self, verb: &str, object: Object) {
        self.found.log(verb, object);
    }

    /// Gives back memory that an unusual heap made it take.
    pub fn tidy(&mut self) {
        self.gray.shrink(8 * LEAST_WORKLIST);
        self.found.deferred.shrink(8 * LEAST_WORKLIST);
        self.found.strays = Buffer::new();
    }

    /// Makes room for `entries`, a fraction of the least worklist, by dropping work if need be.
    #[inline]
    pub(super) fn make_room(&mut self, entries: usize) {
        if self.gray.reserve(entries).is_err() {
            self.gray.remove(0..self.gray.len() / 2);
            self.found.has_lost_work = true;
        }
    }

    #[inline]
    pub(super) fn push(&mut self, gray: Span) {
        self.make_room(1);
        self.found.has_lost_work |= self.gray.push(gray).is_err();
    }

    /// Forgets what is gray. No other marker may have work.
    pub fn drop_work(&mut self) {
        self.gray.clear();
        self.found.deferred.clear();
    }

    /// Has a marked object traced again.
    pub fn regray(&mut self, object: Object) {
        if let Some(gray) = self.found.gray(object) {
            self.push(gray);
        }
    }

    /// Takes over what another marker has found.
    pub(super) fn gather(&mut self, other: &mut Marker) {
        let (mine, theirs) = (&mut self.found, &mut other.found);
        let moved = mine.deferred.extend(&theirs.deferred).and(mine.strays.extend(&theirs.strays));
        mine.has_lost_work |= core::mem::take(&mut theirs.has_lost_work) || moved.is_err();
        theirs.deferred.clear();
        theirs.strays.clear();
    }

    #[cold]
    fn keep_stray(&mut self, word: usize) {
        /// No address is lower.
        const LEAST: usize = 1 << 16;
        if word >= LEAST && word as u64 >> arch::ADDRESS_BITS == 0 && self.map.view().object(word).is_none() {
            self.found.has_lost_work |= self.found.strays.push(word).is_err();
        }
    }
}

impl Tracer for Marker {
    #[inline]
    fn edge(&mut self, _: usize, word: usize, rule: Rule) {
        // First, for if the cell is allocated between the two looks, it must be one or the other.
        if self.found.watch.keeps_strays {
            self.keep_stray(word);
        }
        let view = self.map.view();
        if let Some(cell) = view.cell(word) {
            if !cell.is_free()
                && let Some(gray) = self.found.shade(cell, word, rule)
            {
                self.push(gray);
            }
        } else {
            self.map.note_false_pointers(&[word]);
        }
    }

    unsafe fn words(&mut self, span: Span, rule: Rule) {
        if self.found.watch == Watch::default() {
            let mut gatherer = Gatherer::new(self, rule);
            // SAFETY: the caller's promise.
            unsafe { gatherer.words(span, rule) };
            gatherer.finish();
            return;
        }
        for slot in span.pointer_slots() {
            // SAFETY: the caller's promise.
            self.word(slot, unsafe { read_slot(slot) }, rule);
        }
    }
}

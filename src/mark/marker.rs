//! One thread's share of marking.

use super::{Rule, Tracer};
use crate::containers::Buffer;
use crate::heap::{Contents, Object, PageMap, flag};
use crate::os::arch;
use crate::os::print::{Printable, log};
use crate::span::Span;

/// A worklist is never smaller, so marking can go on when no memory is left.
pub(super) const LEAST_WORKLIST: usize = 2000;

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
    /// Count the objects. Exact only while one thread marks.
    pub counts: bool,
    /// Keep the words that point to no object, for checking a concurrent trace.
    pub keeps_strays: bool,
}

/// All of a marker but its worklist, which the fast loop keeps in registers.
pub struct Findings {
    pub deferred: Buffer<Deferred>,
    pub strays: Buffer<usize>,
    /// Some gray objects were dropped for want of memory: every marked object must be traced again.
    pub has_lost_work: bool,
    /// Bytes of marked objects that are not scanned as words, but for plain cells. It wraps.
    pub unscanned: usize,
    pub objects: usize,
    pub bytes: usize,
    pub watch: Watch,
}

pub struct Marker {
    /// Gray memory to scan. An entry that ends at zero stands for the custom object at its start.
    pub(super) gray: Buffer<Span>,
    pub found: Findings,
    pub(super) map: &'static PageMap,
    /// The heap's epoch.
    pub epoch: u8,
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
            Contents::Custom => Some(Span::new(object.start(), 0)),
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
        if object.kind().contents() != Contents::Words {
            self.unscanned = self.unscanned.wrapping_add(object.block.size());
        }
        if self.watch != Watch::default() {
            self.record(object);
        }
        self.gray(object)
    }

    #[cold]
    fn record(&mut self, object: Object) {
        self.objects += 1;
        self.bytes += object.block.size();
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
        let watch = Watch { logs: false, counts: false, keeps_strays: false };
        let found = Findings {
            deferred: Buffer::new(),
            strays: Buffer::new(),
            has_lost_work: false,
            unscanned: 0,
            objects: 0,
            bytes: 0,
            watch,
        };
        Marker { gray: Buffer::new(), found, map, epoch: 0 }
    }

    /// Gets the memory without which it cannot mark.
    #[must_use]
    pub fn equip(&mut self) -> Option<()> {
        self.gray.reserve(LEAST_WORKLIST.saturating_sub(self.gray.len())).ok()?;
        self.found.deferred.reserve(usize::from(self.found.deferred.is_empty())).ok()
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
        self.found.gray(object).inspect(|&gray| self.push(gray));
    }

    /// Takes over what another marker has found.
    pub(super) fn gather(&mut self, other: &mut Marker) {
        let (mine, theirs) = (&mut self.found, &mut other.found);
        let moved = mine.deferred.extend(&theirs.deferred).ok().and(mine.strays.extend(&theirs.strays).ok());
        mine.has_lost_work |= core::mem::take(&mut theirs.has_lost_work) || moved.is_none();
        mine.unscanned = mine.unscanned.wrapping_add(core::mem::take(&mut theirs.unscanned));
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
            if !cell.is_free() {
                self.found.shade(cell, word, rule).inspect(|&gray| self.push(gray));
            }
        } else {
            view.note_false_pointer(word, self.epoch);
        }
    }

    unsafe fn words(&mut self, span: Span, rule: Rule) {
        let mut view = self.map.view();
        if self.found.watch.keeps_strays {
            (view.low, view.len) = (0, usize::MAX);
        }
        // SAFETY: the caller's promise.
        unsafe {
            super::scan::for_each_candidate(span.whole_words(), view.low, view.len, |word| self.edge(0, word, rule))
        }
    }
}

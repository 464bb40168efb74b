//! Minor collections: keeping the marks, and tracing only from the roots and the written pages.
//!
//! Invariant: when the world restarts after a collection that keeps its marks, no marked object
//! points to an unmarked one. Only then are pages write-protected, and only those of old blocks;
//! every other page counts as written. So a minor collection finds all that was stored since.
//!
//! Incremental mode protects nothing afterwards, but leaves the old blocks as its marking had them.
//! The final stop has made the same thing true of every page that is protected and unwritten.
//!
//! When to make one is for [`crate::policy::generations`] to say.

use super::marking::Marking;
use super::record::Record;
use super::verify::Fingerprints;
use crate::containers::Buffer;
use crate::heap::Heap;
use crate::mark::WriteTracker;
use crate::os::sandbox::Filter;
use crate::os::written::Untracked;
use crate::policy::Tally;
use crate::policy::generations::{Extent, PROTECTION_COST, Preference, Rescan, Schedule, Situation, Work};
use crate::policy::pacing::{Pacer, Survey};
use crate::span::Span;

pub(super) struct Generations {
    schedule: Schedule,
    /// Whether writes are tracked for the sake of minor collections.
    uses_tracker: bool,
    /// Whether the last collection of incremental mode spoke for minor ones. It has to be known
    /// before the next is swept, since that is when the protection of old blocks is kept or lost.
    is_promising: bool,
    /// What tracking writes has cost the collection under way.
    rescan: Rescan,
    tracking_cost: usize,
    /// The runs of old blocks that are about to be protected.
    runs: Buffer<Span>,
    fingerprints: Fingerprints,
}

impl Generations {
    pub const fn new() -> Generations {
        Generations {
            schedule: Schedule::new(Preference::WhereTheyPay),
            uses_tracker: false,
            is_promising: false,
            rescan: Rescan::NONE,
            tracking_cost: 0,
            runs: Buffer::new(),
            fingerprints: Fingerprints::new(),
        }
    }

    /// Call before the first collection.
    pub fn prefer(&mut self, preference: Preference) {
        self.schedule = Schedule::new(preference);
    }

    pub fn is_forced(&self) -> bool {
        self.schedule.is_forced()
    }

    pub fn expect_full(&mut self) {
        self.schedule.expect_full();
    }

    pub fn fingerprints(&mut self) -> &mut Fingerprints {
        &mut self.fingerprints
    }

    /// A seccomp filter may kill the process for a system call that the program never asked for.
    fn fears_filter(&self) -> bool {
        !self.is_forced() && Filter::current() != Filter::Absent
    }

    /// Stops relying on the record of writes, which makes the next collection a full one.
    pub fn release_tracker(&mut self) {
        self.uses_tracker = false;
        self.schedule.expect_full();
    }

    /// Stops tracking writes, and does not try again for long.
    fn give_up(&mut self, writes: &mut WriteTracker) {
        writes.close();
        self.uses_tracker = false;
        self.schedule.give_up();
    }

    /// Call before a use of the tracker, since the program may install a filter at any time.
    fn review_sandbox(&mut self, writes: &mut WriteTracker) {
        if self.uses_tracker && self.fears_filter() {
            self.give_up(writes);
        }
    }

    pub fn choose(&mut self, situation: Situation, pacer: &Pacer, writes: &mut WriteTracker) -> Extent {
        self.review_sandbox(writes);
        if self.uses_tracker && writes.check().is_err() {
            self.release_tracker();
        }
        self.schedule.choose(situation, pacer)
    }

    /// The same for incremental mode, whose user has asked for writes to be tracked.
    pub fn choose_concurrent(&mut self, mut situation: Situation, pacer: &Pacer) -> Extent {
        situation.discourages_minor |= !self.is_promising;
        let extent = self.schedule.choose(situation, pacer);
        // The marks may be cleared bit by bit from now on, and the collection may be abandoned.
        self.schedule.expect_full();
        extent
    }

    /// Comes first in marking. Grays the marked objects that may have changed, or else forgets the
    /// marks. Returns the extent that the collection can have.
    pub fn start(
        &mut self,
        cycle: &Record,
        heap: &mut Heap,
        writes: &mut WriteTracker,
        marking: &mut Marking,
    ) -> Extent {
        self.schedule.expect_full();
        self.rescan = Rescan::NONE;
        self.tracking_cost = 0;
        let wanted = cycle.extent;
        if wanted == Extent::Minor && cycle.is_concurrent {
            // Its rounds and its final stop look at the written pages.
            return Extent::Minor;
        }
        if wanted == Extent::Minor {
            if let Ok(rescan) = writes.regray_old(heap, marking.marker()) {
                self.rescan = rescan;
                return Extent::Minor;
            }
            self.give_up(writes);
            marking.marker().drop_work();
        }
        if heap.has_marks() {
            writes.release(Span::new(0, usize::MAX));
        }
        self.fingerprints.clear();
        marking.forget_callback_objects();
        heap.clear_marks();
        if wanted == Extent::Minor { Extent::Full } else { wanted }
    }

    /// After a sweep that kept the marks: write-protects the old blocks, if that looks worthwhile.
    pub fn protect(
        &mut self,
        cycle: &Record,
        tally: &Tally,
        allocated: usize,
        heap: &mut Heap,
        writes: &mut WriteTracker,
    ) {
        if cycle.rules_out_minor {
            self.schedule.stand_aside();
            return;
        }
        if !self.schedule.should_protect(cycle.extent, tally, allocated) {
            return;
        }
        if cycle.extent != Extent::Minor && self.fears_filter() {
            self.schedule.back_off();
            return;
        }
        let outcome = self.protect_old_blocks(heap, writes);
        if outcome.is_ok() {
            self.uses_tracker = true;
            self.schedule.expect_minor();
        } else {
            self.give_up(writes);
        }
    }

    /// After the sweep of one of incremental mode's collections.
    pub fn review_concurrent(&mut self, cycle: &Record, tally: &Tally, allocated: usize) {
        if cycle.rules_out_minor {
            self.schedule.stand_aside();
            return;
        }
        self.is_promising = self.schedule.should_protect(cycle.extent, tally, allocated);
        if self.is_promising && cycle.keeps_protection() {
            self.schedule.expect_minor();
        }
    }

    fn protect_old_blocks(&mut self, heap: &mut Heap, writes: &mut WriteTracker) -> Result<(), Untracked> {
        writes.open()?;
        let mut outcome = Ok(());
        self.runs.clear();
        heap.protect_old_blocks(|run| outcome = outcome.and_then(|()| self.runs.push(run)));
        outcome?;
        for &run in self.runs.iter() {
            self.tracking_cost = self.tracking_cost.saturating_add(PROTECTION_COST);
            writes.protect(heap, run)?;
        }
        self.fingerprints.take(heap.protected_pages());
        writes.confirm()
    }

    /// After a collection that `scanned` so many bytes, which came after so many were `allocated`.
    pub fn plan(&mut self, survey: &Survey, extent: Extent, allocated: usize, scanned: usize, pacer: &mut Pacer) {
        self.schedule.plan(
            survey,
            Work { extent, allocated, scanned, rescan: self.rescan, tracking: self.tracking_cost },
            pacer,
        );
    }
}

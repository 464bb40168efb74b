//! Incremental mode: the collection cycle, spread over slices of work and several short stops.

use core::time::Duration;

use super::concurrent::{Effort, PART, Parts};
use super::host::host;
use super::initiator::Initiator;
use super::options::options;
use super::stats;
use super::{Collector, Reason};
use crate::mark::marker_threads;
use crate::os::{filter, sync};
use crate::policy::Tally;
use crate::policy::concurrency;
use crate::policy::generations::Extent;
use crate::policy::manner::{self, Manner, Showing};

impl Collector {
    /// Turns the mode on, if the kernel allows.
    pub fn enable_concurrent(&mut self) {
        self.generations.release_tracker();
        self.concurrent.enable(&mut self.writes, &mut self.marking);
        if self.concurrent.is_enabled() {
            self.heap.avoid_huge_pages();
        }
    }

    /// The same, but tells the user once if the kernel or a sandbox refuses.
    pub fn enable_concurrent_or_report(&mut self) {
        self.concurrent.mode.report_refusal();
        self.enable_concurrent();
    }

    /// Whether the mode is on, and writes can still be tracked.
    pub fn is_concurrent(&mut self) -> bool {
        self.concurrent.check(&mut self.writes, &mut self.marking)
    }

    /// In the child of a fork.
    pub(super) fn forget_concurrent_work(&mut self) {
        self.writes.close();
        self.generations.release_tracker();
        self.concurrent.interrupt(&mut self.marking);
    }

    /// Whether a concurrent collection is marking or sweeping.
    pub fn is_mid_cycle(&self) -> bool {
        self.concurrent.is_marking() || self.heap.is_sweeping()
    }

    /// Whether a collection should start: early, if it will run beside the program.
    pub fn wants_collection(&self) -> bool {
        let is_concurrent = self.concurrent.is_enabled() && self.next_manner() == Manner::Concurrent;
        let runway = if is_concurrent { concurrency::runway(self.pacer.threshold()) } else { 0 };
        let used =
            self.heap.used.saturating_add(stats::FOREIGN.growth()).saturating_add(self.triggers.charge(&self.pacer));
        self.triggers.is_overdue() || self.pacer.is_due(used.saturating_add(runway), host().knobs().least_threshold)
    }

    fn next_manner(&self) -> Manner {
        self.manners.choose(host().knobs().time_limit)
    }

    /// Starts a collection, if the mode is on and none is under way.
    pub(super) fn start_due_collection(&mut self) {
        self.start(self.next_manner());
    }

    /// The same for a program that means to take the steps itself, or to test them.
    pub fn start_concurrent(&mut self) {
        self.start(Manner::Concurrent);
    }

    /// The same, and one that it starts is full.
    pub fn start_full_concurrent(&mut self) {
        self.generations.expect_full();
        self.start_concurrent();
    }

    fn start(&mut self, manner: Manner) {
        if self.is_mid_cycle() || !self.is_concurrent() {
            return;
        }
        self.begin(Reason::Due);
        let mut situation = self.situation();
        situation.forbids_minor |= manner != Manner::Concurrent || self.concurrent.forbids_early_marks();
        situation.discourages_minor |= concurrency::has_too_many_endings_for_minor(self.endings.entries());
        let extent = self.generations.choose_concurrent(situation, &self.pacer);
        self.cycle.extent = extent;
        self.cycle.manner = Some(manner);
        self.cycle.is_concurrent = true;
        self.marking.marker().keep_strays(options().verifies);
        self.concurrent.start(&self.heap, manner, extent, &self.pacer);
        self.endings.plan_screening();
    }

    /// Learns from a collection of this mode, once it is swept and before the next is planned.
    pub(super) fn review_concurrent(&mut self, manner: Manner, tally: &Tally, allocated: usize) {
        let (cycle, marking) = (&self.cycle, &self.marking);
        let scanned = marking.scanned();
        if cycle.extent != Extent::Minor {
            let markers = marker_threads::count() + 1;
            let estimate = manner::time_at_once(marking.busy_time(), scanned, tally.scanned_bytes, markers);
            self.manners.learn(&Showing {
                manner,
                stops: cycle.stops,
                time_at_once: if cycle.stops == 1 { cycle.pause } else { estimate },
                scanned: tally.scanned_bytes,
                scanned_in_final_stop: scanned.saturating_sub(cycle.scanned_before_stop),
                allocated,
                freed: tally.freed_bytes,
            });
        }
        self.generations.review_concurrent(&self.cycle, tally, allocated);
        if self.next_manner() != Manner::Concurrent {
            self.generations.expect_full();
        }
    }

    fn is_hopeless(&self) -> bool {
        let is_urgent = self.concurrent.is_marking() && self.triggers.is_urgent(&self.pacer);
        is_urgent || self.concurrent.is_hopeless(&self.heap, &self.marking)
    }

    /// Does the work that an allocation of `bytes` owes. Says whether the world should stop.
    pub(super) fn keep_pace(&mut self, bytes: usize) -> bool {
        for _ in 0..concurrency::slices_owed(bytes) {
            if self.take_slice(Effort::AsNeeded) {
                return true;
            }
        }
        self.is_hopeless()
    }

    /// Takes one slice of the collection under way. Says whether the world should stop.
    pub fn take_slice(&mut self, effort: Effort) -> bool {
        if !self.is_mid_cycle() {
            return false;
        }
        let deadline = sync::now() + concurrency::SLICE;
        if self.concurrent.is_marking() {
            let Collector { heap, endings, writes, marking, concurrent, .. } = self;
            concurrent.advance(deadline, effort, Parts { heap, endings, writes, marking });
            filter::clear_registers();
            return self.concurrent.awaits_stop();
        }
        loop {
            self.sweep(PART);
            if !self.heap.is_sweeping() || sync::now() >= deadline {
                return false;
            }
        }
    }

    /// Makes the stop that the collection is waiting for. Says whether that ended its marking.
    pub(super) fn stop_for_concurrent(&mut self, reason: Reason, initiator: &Initiator<'_>) -> bool {
        if reason == Reason::Stress {
            // Each collection spans the allocations until the next.
            self.finish_concurrent(initiator);
            self.start_concurrent();
            while self.concurrent.is_protecting() {
                self.take_slice(Effort::Full);
            }
        }
        if self.is_hopeless() {
            return self.finish_concurrent(initiator);
        }
        if !self.concurrent.awaits_stop() {
            return false;
        }
        let budget = self.concurrent.enter_stop();
        let outcome = self.pause(initiator, |collector| collector.mark_and_settle(initiator.modules, Some(budget)));
        if outcome.is_none() {
            self.writes.close();
            self.concurrent.interrupt(&mut self.marking);
        }
        // Gets the marker threads going on what the stop has left.
        self.marking.marker().drain(Some(Duration::ZERO));
        outcome == Some(true)
    }

    /// Completes any collection under way, in one stop. Returns false if the world cannot be stopped.
    pub(super) fn finish_concurrent(&mut self, initiator: &Initiator<'_>) -> bool {
        if self.concurrent.is_marking() {
            // The marker threads must be idle when written pages are looked at.
            self.marking.marker().drain(None);
            if self.pause(initiator, |collector| collector.mark_and_settle(initiator.modules, None)).is_none() {
                return false;
            }
        }
        self.finish_sweep();
        true
    }

    /// A collection that may not stop the world cannot end, and would withhold freed blocks for ever.
    pub(super) fn abandon_if_hopeless(&mut self) {
        if self.is_hopeless() {
            self.marking.marker().drain(None);
            self.marking.marker().drop_work();
            self.heap.abandon_marking();
            self.endings.forget_screening();
            self.concurrent.end_marking();
        }
    }
}

//! Incremental mode: the collection cycle, spread over slices of work and several short stops.

use core::time::Duration;

use super::concurrent::{Effort, PART};
use super::host::host;
use super::initiator::Initiator;
use super::options::options;
use super::stats;
use super::{Collector, Reason};
use crate::os::{filter, sync};
use crate::policy::concurrency;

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
        self.concurrent.report_refusal();
        self.enable_concurrent();
    }

    /// Whether the next collection will be concurrent.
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
        let runway = if self.concurrent.is_enabled() { concurrency::runway(self.pacer.threshold()) } else { 0 };
        let used =
            self.heap.used.saturating_add(stats::FOREIGN.growth()).saturating_add(self.triggers.charge(&self.pacer));
        self.triggers.is_overdue() || self.pacer.is_due(used.saturating_add(runway), host().knobs().least_threshold)
    }

    /// Starts a collection, if the mode is on and none is under way.
    pub fn start_concurrent(&mut self) {
        if !self.is_mid_cycle() && self.is_concurrent() {
            self.begin(Reason::Due);
            self.cycle.is_concurrent = true;
            self.marking.marker().keep_strays(options().verifies);
            self.concurrent.start(&self.heap);
            self.endings.plan_screening();
        }
    }

    fn is_hopeless(&self) -> bool {
        let is_urgent = self.concurrent.is_marking() && self.triggers.is_urgent(&self.pacer);
        is_urgent || self.concurrent.is_hopeless(&self.heap, &self.pacer, &self.marking)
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
            let helps = effort == Effort::Full || self.concurrent.needs_help(&self.heap, &self.pacer, &self.marking);
            let trace_until = if helps { deadline } else { Duration::ZERO };
            self.concurrent.advance(
                deadline,
                trace_until,
                &self.heap,
                &mut self.endings,
                &mut self.writes,
                &mut self.marking,
            );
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

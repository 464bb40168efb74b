//! The collection cycle: stop the world, mark, settle the fate of the rest, restart, sweep.

use core::time::Duration;

use super::concurrent_mode::State;
use super::ending::{Revived, discard};
use super::host::{Event, host, review_marks};
use super::initiator::Initiator;
use super::options::{Log, options};
use super::record::Record;
use super::verify::Verifier;
use super::{Collector, RootSet, callback_marks, external, stats, world};
use crate::heap::{BlockInfo, Contents, Object, Plan, Registers};
use crate::mark::{Tracer, Watch};
use crate::os::loader::Modules;
use crate::os::{filter, sync};
use crate::policy::generations::{Extent, Situation};
use crate::policy::residency::Aging;
use crate::policy::{Reason, Tally};
use crate::span::Span;
use crate::variant::VARIANT;

impl Collector {
    /// Makes a whole collection in one stop. Says whether the world could be stopped.
    pub(super) fn collect_stopped(&mut self, reason: Reason, initiator: &Initiator<'_>) -> bool {
        self.begin(reason);
        let situation = self.situation();
        self.cycle.extent = self.generations.choose(situation, &self.pacer, &mut self.writes);
        let mut early_tally = None;
        let paused = self.pause(initiator, |collector| {
            collector.mark_and_settle(initiator.modules, None);
            early_tally = collector.sweep_early();
        });
        if let Some(tally) = early_tally {
            host().observe(Event::SweepStart);
            self.end(tally);
        }
        self.finish_sweep();
        paused.is_some()
    }

    /// The phases that need the world stopped. With a `budget`, which only a concurrent collection
    /// has, it gives up and returns false if tracing takes longer.
    pub(super) fn mark_and_settle(&mut self, modules: &Modules, budget: Option<Duration>) -> bool {
        let mut verifier = Verifier::if_wanted(&self.heap);
        self.cycle.scanned_before_stop = self.marking.scanned();
        self.start_marking(&mut verifier);
        if budget != Some(Duration::ZERO) {
            self.endings.forget_unfinished_screening();
        }

        // Find what is reachable.
        self.mark_roots(&mut verifier, |roots, tracer| roots.trace(modules, tracer));
        let is_traced = self.trace_within(budget);
        self.remember_reserves();
        if !is_traced {
            callback_marks::close();
            return false;
        }
        self.mark_roots(&mut verifier, |roots, tracer| roots.trace_counted(tracer));
        self.marking.close();
        self.heed_callbacks();
        if self.cycle.has_unsound_marks {
            self.keep_everything(&mut verifier);
        }
        verifier.inspect_marks(&mut self.marking, &self.cycle, self.generations.fingerprints());
        self.marking.clear_dead_ephemerons();
        self.cycle.allocated_meanwhile = self.heap.used.saturating_sub(self.cycle.used_before);
        self.revoke_reserves();
        host().observe(Event::MarkEnd);
        review_marks(self, modules);
        if callback_marks::have_been_cleared() {
            self.endings.forget_screening();
        }

        // Tell the program what is not, and keep what its last callbacks will need.
        self.cycle.revived = self.endings.settle(&self.heap, &self.roots, &mut self.marking);

        self.start_sweep();
        true
    }

    pub(super) fn begin(&mut self, reason: Reason) {
        let follows_silence = self.triggers.take_staleness() && reason == Reason::Due;
        self.cycle = Record { reason, follows_silence, used_before: self.heap.used, ..Record::new() };
        callback_marks::reset();
        self.marking.begin(Watch { logs: options().log == Log::Objects, ..Watch::default() });
        host().observe(Event::Start);
    }

    /// What speaks against a minor collection, as one begins.
    pub(super) fn situation(&mut self) -> Situation {
        let knobs = host().knobs();
        // A full collection shows first whether a new hook goes by the marks.
        let misleads_hook = knobs.has_root_hook && !self.had_root_hook && !self.generations.is_forced();
        self.had_root_hook = knobs.has_root_hook;
        // With exact roots a `trace` sees only live objects, and a dead old one could lead to others.
        let misleads_trace = self.roots.are_exact && self.heap.has_had_callback_types;
        if external::needs_full_collection(&self.pacer) {
            self.generations.expect_full();
        }
        Situation {
            reason: self.cycle.reason,
            used: self.heap.used,
            forbids_minor: misleads_hook || misleads_trace,
            discourages_minor: knobs.finds_leaks || !VARIANT.may_change_process_for_speed,
        }
    }

    /// Runs `work` with the world stopped, unless it cannot be stopped.
    pub(super) fn pause<T>(&mut self, initiator: &Initiator<'_>, work: impl FnOnce(&mut Collector) -> T) -> Option<T> {
        self.heap.retire(&initiator.thread.mutator);
        initiator.thread.mutator.forget_newest();
        let start = sync::now();
        if let Err(error) = world::stop(self, Some(initiator.modules)) {
            initiator.failure.set(Some(error));
            self.pacer.postpone(self.heap.used);
            return None;
        }
        let position = self.threads.position_of_caller(initiator.thread, initiator.spilled);
        initiator.thread.position.set(Some(position));
        self.threads.forget_joined(&mut self.heap);
        let result = work(self);
        filter::clear_registers();
        initiator.thread.position.set(None);
        world::restart(self);

        let pause = sync::now() - start;
        self.cycle.stops += 1;
        self.cycle.pause += pause;
        self.cycle.longest_stop = self.cycle.longest_stop.max(pause);
        stats::count_pause(pause);
        if let Some(object) = self.cycle.revived.finalization_cycle.take() {
            host().observe(Event::FinalizationCycle(object));
        }
        Some(result)
    }

    /// Marks the cells that threads hold in reserve, first, so that their contents are not traced.
    fn start_marking(&mut self, verifier: &mut Verifier) {
        if self.heap.start_marking() {
            self.cycle.extent =
                self.generations.start(&self.cycle, &mut self.heap, &mut self.writes, &mut self.marking);
            host().observe(Event::MarkStart);
        }
        callback_marks::open(&self.cycle);
        for thread in self.threads.iter() {
            thread.mutator.for_each_to_mark(self.heap.map.view(), self.registers(), |cell| {
                cell.mark_cell();
                verifier.excuse(cell);
            });
        }
    }

    /// A reserved cell is marked already when it is handed out, and the program may never write to it.
    fn remember_reserves(&mut self) {
        for thread in self.threads.iter() {
            thread.mutator.for_each_reserved(self.heap.map.view(), |cell| self.marking.remember_if_custom(cell));
        }
    }

    fn registers(&self) -> Registers {
        if self.roots.are_exact { Registers::Ignored } else { Registers::Scanned }
    }

    /// Takes back the blocks that threads can do without, and counts the cells that they keep. It comes
    /// before any search for dead objects, which would take a reserved cell that was left white for one.
    fn revoke_reserves(&mut self) {
        for thread in self.threads.iter() {
            let registers = self.registers();
            self.heap.revoke(&thread.mutator, registers);
            thread.mutator.for_each_reserved(self.heap.map.view(), |cell| self.cycle.reserved.add(cell));
        }
    }

    /// `trace` reports some roots and says how many bytes they were, unless it could not find them all.
    fn mark_roots(
        &mut self,
        verifier: &mut Verifier,
        trace: impl FnOnce(RootSet<'_>, &mut dyn Tracer) -> Option<usize>,
    ) {
        let Collector { heap, threads, roots, root_tracers, endings, marking, .. } = self;
        let root_set = RootSet { heap, threads, roots, root_tracers, endings };
        match verifier.beside(marking.marker(), |tracer| trace(root_set, tracer)) {
            Some(bytes) => self.cycle.root_bytes = self.cycle.root_bytes.max(bytes),
            None => self.cycle.has_unsound_marks = true,
        }
    }

    /// For when anything may be live.
    fn keep_everything(&mut self, verifier: &mut Verifier) {
        self.heap.blocks().flat_map(|block| block.objects()).for_each(Object::mark);
        // They are marked without being traced, so no later collection may start from these marks.
        self.cycle.rules_out_minor = true;
        *verifier = Verifier::NONE;
    }

    /// Makes up for what callbacks have done with the marks while tracing.
    fn heed_callbacks(&mut self) {
        callback_marks::end_tracing();
        if callback_marks::have_guided_tracing() {
            self.cycle.rules_out_minor = true;
            self.concurrent.forbid_early_marks();
            self.cycle.has_unsound_marks |= self.cycle.has_earlier_marks();
        }
    }

    /// Every root, for whoever walks the heap beside the marker.
    pub fn root_set(&self) -> RootSet<'_> {
        let Collector { heap, threads, roots, root_tracers, endings, .. } = self;
        RootSet { heap, threads, roots, root_tracers, endings }
    }

    /// Traces what is gray, and what the program has written meanwhile. Says whether that was done in time.
    fn trace_within(&mut self, budget: Option<Duration>) -> bool {
        if budget == Some(Duration::ZERO) {
            self.marking.call_back_early();
            return false;
        }
        if self.cycle.has_earlier_marks() {
            self.concurrent.regray_all_written(&self.heap, &mut self.writes, &mut self.marking);
        }
        self.marking.regray_callback_objects();
        match budget {
            Some(budget) => self.marking.trace_until(sync::now() + budget),
            None => self.marking.marker().drain(None),
        }
    }

    /// How much older the sweep is to make the free pages.
    fn aging(&mut self) -> Option<Aging> {
        if self.cycle.extent == Extent::Minor {
            return None;
        }
        let aging = self.heap.aging_for(self.cycle.reason);
        let shrinks =
            self.cycle.reason == Reason::Shrinking || self.cycle.follows_silence || self.pacer.is_near_limit();
        Some(if shrinks { Aging::ALL_GO_BACK } else { aging })
    }

    fn start_sweep(&mut self) {
        self.triggers.settle_finalizers();
        external::settle(self.cycle.extent);
        self.cycle.callbacks = self.marking.callbacks();
        callback_marks::close();
        self.cycle.rules_out_minor |= self.marking.rules_out_minor();
        self.cycle.is_concurrent = self.concurrent.end_marking() && self.cycle.has_earlier_marks();
        let keeps_marks = self.cycle.extent != Extent::Full;
        let plan = Plan {
            aging: self.aging(),
            is_thrifty: self.cycle.reason == Reason::Exhausted,
            keeps_marks,
            counts_old: self.cycle.extent != Extent::Minor && (keeps_marks || self.cycle.is_concurrent),
            sets_old_aside: self.cycle.keeps_protection(),
            on_free: discard::sweep_observer(),
        };
        if self.cycle.keeps_protection() {
            let scanned = self.heap.blocks().filter(|block| block.kind.contents() != Contents::Leaf);
            self.generations.fingerprints().take(scanned.map(BlockInfo::span));
        }
        self.heap.start_sweep(plan, self.threads.iter().map(|thread| &thread.mutator));
        stats::COLLECTIONS.add(1);
    }

    /// Outside incremental mode, a collection that keeps its marks sweeps in the stop,
    /// to protect old blocks before anyone writes to them.
    fn sweep_early(&mut self) -> Option<Tally> {
        if self.cycle.extent == Extent::Full {
            return None;
        }
        let tally = self.heap.sweep(usize::MAX)?;
        let allocated = self.pacer.allocated(self.cycle.used_before);
        self.generations.protect(&self.cycle, &tally, allocated, &mut self.heap, &mut self.writes);
        Some(tally)
    }

    pub(super) fn finish_sweep(&mut self) {
        while self.heap.is_sweeping() {
            self.sweep(usize::MAX);
        }
    }

    /// Sweeps about `bytes` of the heap, and ends the collection if that was the rest.
    pub(super) fn sweep(&mut self, bytes: usize) {
        let Some(from) = self.heap.sweep_position() else { return };
        if from == 0 {
            host().observe(Event::SweepStart);
        }
        let tally = self.heap.sweep(bytes);
        let swept = Span::new(from, self.heap.sweep_position().unwrap_or(usize::MAX));
        if self.cycle.keeps_protection() {
            for &arena in self.heap.arenas().iter().filter(|arena| arena.overlaps(swept)) {
                self.writes.release_all_but_old(&self.heap, arena.intersect(swept));
            }
        } else if self.cycle.manner.is_some() {
            self.writes.release(swept);
        }
        if let Some(tally) = tally {
            self.end(tally);
        }
    }

    /// Plans the next collection, and reports on this one.
    fn end(&mut self, tally: Tally) {
        let survey = self.cycle.survey(tally, self.heap.used, self.threads.iter().count());
        let allocated = self.pacer.allocated(self.cycle.used_before).saturating_add(self.cycle.allocated_meanwhile);
        if let Some(manner) = self.cycle.manner {
            self.review_concurrent(manner, &tally, allocated);
        }
        if self.cycle.extent != Extent::Minor {
            self.pacer.plan(&survey, host().knobs().divisor, self.resources.headroom(&self.heap));
            self.triggers.refresh(&self.heap, self.cycle.pause, tally.idle_bytes);
        }
        self.generations.plan(&survey, self.cycle.extent, allocated, self.marking.scanned(), &mut self.pacer);
        self.marking.marker().tidy();
        let Revived { for_destructors, counted_before, .. } = self.cycle.revived;
        stats::count_collection(&self.heap, tally, self.cycle.reserved, for_destructors, counted_before);
        self.publish();
        host().observe(Event::SweepEnd);
        self.cycle.log_summary(self.pacer.threshold(), stats::COLLECTIONS.get(), stats::LIVE_BYTES.get());
        host().observe(Event::End);
        if self.concurrent.mode.state() == State::Suspended {
            self.enable_concurrent();
        }
    }

    /// Brings the statistics up to date.
    pub(super) fn publish(&self) {
        stats::publish(&self.heap, self.pacer.threshold());
    }
}

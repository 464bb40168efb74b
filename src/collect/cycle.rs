//! The collection cycle: stop the world, mark, settle the fate of the rest, restart, sweep.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use core::time::Duration;

use super::host::{Event, host};
use super::options::{Log, options};
use super::record::{Amount, Reason, Record};
use super::stopper::Stopper;
use super::verify::Verifier;
use super::{COLLECTOR, Collector, free, stats};
use crate::heap::{Contents, MAP, Object, Plan, Tally};
use crate::mark::{Deferred, Marker, Tracer, Watch, crew, trace_object};
use crate::os::loader::Modules;
use crate::os::print::{Printable, log, report};
use crate::os::stack::Position;
use crate::os::{signal, sync};

static IS_MARKING_STOPPED: AtomicBool = AtomicBool::new(false);
/// A minor collection might not find an old object again, so its mark must stay.
static IS_MINOR: AtomicBool = AtomicBool::new(false);
static HAS_FOREIGN_MARKS: AtomicBool = AtomicBool::new(false);

/// Whether the caller is a callback of a collection that is marking.
pub fn caller_is_marking() -> bool {
    IS_MARKING_STOPPED.load(Relaxed) && COLLECTOR.is_mine()
}

/// Changes a mark at the word of a callback, which [`caller_is_marking`].
pub fn set_mark(object: Object, is_marked: bool) {
    HAS_FOREIGN_MARKS.store(true, Relaxed);
    if is_marked {
        object.mark();
    } else if !IS_MINOR.load(Relaxed) {
        object.whiten(false);
    }
}

impl Collector {
    pub(super) fn run(&mut self, reason: Reason, stopper: &Stopper<'_>) -> bool {
        if host().policy().is_disabled || (reason == Reason::Due && !self.is_mid_cycle() && host().calls_off()) {
            return false;
        }
        if self.concurrent.is_enabled() && matches!(reason, Reason::Due | Reason::Stress) {
            return self.stop_for_concurrent(reason, stopper);
        }
        // Marks made before this call may be stale, so a cycle under way does not count.
        if self.finish_concurrent(stopper).is_none() || (reason == Reason::Due && !self.pacer.is_due(self.heap.used)) {
            return false;
        }
        self.begin(reason, false);
        self.choose_generation();
        let early_tally = self.pause(stopper, |collector| {
            collector.mark(stopper.modules, None);
            collector.cycle.keeps_marks.then(|| collector.sweep_and_guard())
        });
        if let Some(Some(tally)) = early_tally {
            host().observe(Event::SweepStart);
            self.end(tally);
        }
        self.finish_sweep();
        early_tally.is_some()
    }

    /// The phases that need the world stopped. With a `budget`, gives up if tracing takes longer.
    pub(super) fn mark(&mut self, modules: &Modules, budget: Option<Duration>) -> bool {
        let mut verifier = Verifier::if_wanted(self);
        self.start_marking(&mut verifier);

        // Find what is reachable.
        self.mark_roots(&mut verifier, |collector, tracer| collector.trace_roots(modules, tracer));
        if budget == Some(Duration::ZERO) || !self.drain_with_written(budget) {
            IS_MARKING_STOPPED.store(false, Relaxed);
            return false;
        }
        self.mark_roots(&mut verifier, Collector::trace_counted_roots);
        let is_exact = self.close();
        if !HAS_FOREIGN_MARKS.load(Relaxed) {
            verifier.inspect_marks(self, is_exact);
        }
        self.ephemerons.clear_dead();
        host().observe(Event::MarkEnd);

        // Tell the program what is not.
        self.run_weak_sweepers();
        self.short_links.clear_dead();

        // Keep what its last callbacks will need.
        self.keep_for_finalizers();
        self.long_links.clear_dead();
        self.keep_for_destructors();
        self.short_links.forget_in_dead_objects();
        self.long_links.forget_in_dead_objects();

        self.start_sweep();
        true
    }

    pub(super) fn begin(&mut self, reason: Reason, is_concurrent: bool) {
        let counted_before = self.cycle.for_destructors.objects;
        self.cycle = Record { reason, is_concurrent, used_before: self.heap.used, counted_before, ..Record::new() };
        self.marker.epoch = self.heap.epoch();
        let (logs, keeps_strays) = (options().log == Log::Objects, is_concurrent && options().verifies);
        self.marker.found.watch = Watch { logs, keeps_strays, counts: false };
        host().observe(Event::Start);
    }

    /// Runs `work` with the world stopped.
    pub(super) fn pause<T>(&mut self, stopper: &Stopper<'_>, work: impl FnOnce(&mut Collector) -> T) -> Option<T> {
        self.heap.retire(&stopper.thread.mutator);
        let start = sync::now();
        if self.stop_world().is_none() {
            self.pacer.postpone(self.heap.used);
            return None;
        }
        // A handler of the program's would run in a world that should be still.
        let blocked = signal::Blocked::asynchronous();
        stopper.thread.position.set(Some(Position::new(stopper.spilled)));
        self.threads.forget_ended(&mut self.heap, None);
        let result = work(self);
        stopper.thread.position.set(None);
        self.start_world();
        drop(blocked);

        let pause = sync::now() - start;
        self.cycle.pause += pause;
        stats::count_pause(pause);
        self.cycle.finalization_cycle.take().inspect(|&object| host().observe(Event::FinalizationCycle(object)));
        Some(result)
    }

    #[must_use]
    pub fn stop_world(&mut self) -> Option<()> {
        host().observe(Event::Stopping);
        let stopped = self.threads.stop_world(&mut self.heap);
        if stopped.is_some() {
            self.threads.others().for_each(|thread| host().observe(Event::ThreadStopped(thread.pointer.get())));
        }
        host().observe(if stopped.is_some() { Event::Stopped } else { Event::Started });
        stopped
    }

    pub fn start_world(&mut self) {
        host().observe(Event::Starting);
        self.threads.others().for_each(|thread| host().observe(Event::ThreadStarting(thread.pointer.get())));
        self.threads.start_world(&mut self.heap);
        host().observe(Event::Started);
    }

    /// Marks the cells that threads hold in reserve, first, so that their contents are not traced.
    fn start_marking(&mut self, verifier: &mut Verifier) {
        if self.heap.start_marking() {
            self.start_generation();
            IS_MINOR.store(self.cycle.is_minor, Relaxed);
            host().observe(Event::MarkStart);
        }
        IS_MARKING_STOPPED.store(true, Relaxed);
        let mut reserved = Amount { objects: 0, bytes: 0 };
        for thread in self.threads.iter() {
            thread.mutator.for_each_reserved(MAP.view(), |cell| {
                cell.mark_cell();
                verifier.excuse(cell);
                reserved = Amount { objects: reserved.objects + 1, bytes: reserved.bytes + cell.block.size() };
            });
        }
        self.cycle.reserved = reserved;
    }

    fn mark_roots(
        &mut self,
        verifier: &mut Verifier,
        trace: impl FnOnce(&Collector, &mut dyn Tracer) -> Option<usize>,
    ) {
        let mut marker = core::mem::replace(&mut self.marker, Marker::new(&MAP));
        let bytes = verifier.beside(&mut marker, |tracer| trace(self, tracer));
        self.marker = marker;
        match bytes {
            Some(bytes) => self.cycle.root_bytes = self.cycle.root_bytes.max(bytes),
            // Some roots are unknown, so anything may be live.
            None => {
                self.heap.blocks().flat_map(|block| block.objects()).for_each(Object::mark);
                *verifier = Verifier::NONE;
            }
        }
    }

    /// Marks all that the marked objects reach. Returns false if memory ran short on the way,
    /// which makes it slow and may mark some garbage, but misses nothing.
    pub(super) fn close(&mut self) -> bool {
        let mut is_exact = true;
        self.close_worklists();
        while core::mem::take(&mut self.marker.found.has_lost_work) {
            is_exact = false;
            for object in
                MAP.blocks_in(MAP.bounds()).flat_map(|block| block.objects()).filter(|object| object.is_marked())
            {
                self.trace_now(object);
                self.close_worklists();
            }
        }
        is_exact
    }

    fn close_worklists(&mut self) {
        while self.marker.drain(None) && !self.marker.found.deferred.is_empty() {
            // No marker thread runs now, so the program's code has the heap to itself.
            while let Some(work) = self.marker.found.deferred.pop() {
                match work {
                    Deferred::Awaited(key) => self.ephemerons.wake(key, &mut self.marker),
                    // It may have been freed since, if the world has run.
                    Deferred::Trace(start) => {
                        if let Some(object) = MAP.view().object(start).filter(|object| object.is_marked()) {
                            self.trace_now(object);
                            self.marker.found.log("blacken", object);
                        }
                    }
                }
            }
        }
    }

    /// Grays what an object points to.
    #[inline]
    pub(super) fn trace_now(&mut self, object: Object) {
        if object.kind() == crate::heap::Kind::EPHEMERON {
            self.ephemerons.trace(object, &mut self.marker);
        } else {
            self.cycle.has_asked_program |= matches!(object.kind().contents(), Contents::Typed | Contents::Custom);
            trace_object(object, &mut self.marker);
        }
    }

    fn keep_for_finalizers(&mut self) {
        let before = crew::scanned();
        self.marker.found.unscanned = 0;
        self.queue_finalizers();
        self.ephemerons.clear_dead();
        self.cycle.for_finalizers = crew::scanned().wrapping_sub(before).saturating_add(self.marker.found.unscanned);
    }

    /// Counts what it marks, which is slower, because the statistics are exact about it.
    fn keep_for_destructors(&mut self) {
        let found = &mut self.marker.found;
        (found.watch.counts, found.objects, found.bytes) = (true, 0, 0);
        self.queue_destructors();
        self.ephemerons.clear_dead();
        let found = &mut self.marker.found;
        found.watch.counts = false;
        self.cycle.for_destructors = Amount { objects: found.objects, bytes: found.bytes };
    }

    fn start_sweep(&mut self) {
        fn report_leak(object: Object) {
            report!(
                "leaked object at {:#x}: {} bytes, {}",
                object.start(),
                object.block.size(),
                Printable(object.label())
            );
            free::observe(object);
        }
        let observer: Option<fn(Object)> = options().watches_objects().then_some(free::observe);
        let on_free = if host().policy().finds_leaks { Some(report_leak as fn(Object)) } else { observer };
        let is_thrifty = self.cycle.reason == Reason::Exhausted;
        let plan = Plan {
            patience: self.pacer.patience(&self.cycle),
            is_thrifty,
            keeps_marks: self.cycle.keeps_marks,
            on_free,
        };
        IS_MARKING_STOPPED.store(false, Relaxed);
        self.cycle.has_asked_program |= HAS_FOREIGN_MARKS.swap(false, Relaxed);
        self.heap.start_sweep(plan, self.threads.iter().map(|thread| &thread.mutator));
        self.concurrent.marking_has_ended();
        stats::COLLECTIONS.add(1);
    }

    pub(super) fn finish_sweep(&mut self) {
        while self.heap.is_sweeping() {
            self.sweep(usize::MAX);
        }
    }

    /// Sweeps about `bytes` of the heap, and ends the collection if that was the rest.
    pub(super) fn sweep(&mut self, bytes: usize) {
        if self.heap.sweep_position() == Some(0) {
            host().observe(Event::SweepStart);
        }
        let from = self.heap.sweep_position().unwrap_or(usize::MAX);
        let tally = self.heap.sweep(bytes);
        self.stop_watching(from, self.heap.sweep_position().unwrap_or(usize::MAX));
        if let Some(tally) = tally {
            self.end(tally);
        }
    }

    fn end(&mut self, tally: Tally) {
        let cycle = &self.cycle;
        self.marker.tidy();
        stats::count_collection(&self.heap, tally, cycle);
        if !cycle.is_minor {
            self.pacer.plan(&self.heap, tally, cycle, self.threads.iter().count());
        }
        self.plan_generation(tally);
        self.publish();
        host().observe(Event::SweepEnd);
        if options().log >= Log::Summary {
            log!(
                "collection {}: {} -> {} bytes, next after {} bytes, pause {:.3} ms ({})",
                stats::COLLECTIONS.get(),
                self.cycle.used_before,
                stats::LIVE_BYTES.get(),
                self.pacer.threshold,
                self.cycle.pause.as_secs_f64() * 1e3,
                self.cycle.manner(),
            );
        }
        host().observe(Event::End);
    }
}

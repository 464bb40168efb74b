//! The thread that asks for a collection: the locks that it takes first, and the callbacks that it
//! runs afterwards.

use core::cell::Cell;
use core::time::Duration;

use super::ending::{destroy, finalize};
use super::host::{Event, host};
use super::{COLLECTOR, Collector, Reason, attach, lock};
use crate::mark::marker_threads;
use crate::os::loader::Modules;
use crate::os::pthread::Uncancellable;
use crate::os::stack::{self, Spilled};
use crate::os::sync;
use crate::threads::{StopError, Thread, locks};

#[derive(Default)]
pub struct Outcome {
    pub has_collected: bool,
    pub has_run_callbacks: bool,
}

/// What a stop needs from the thread that makes it.
pub(super) struct Initiator<'a> {
    pub modules: &'a Modules,
    pub thread: &'static Thread,
    pub spilled: Spilled,
    /// Why the world could not be stopped, if that was tried.
    pub failure: Cell<Option<StopError>>,
}

/// Collects, if that is allowed, then runs the destructors and finalizers that result.
pub fn collect(reason: Reason, spilled: Spilled) -> Outcome {
    /// About as deep as a collection's own frames go.
    const DEAD_FRAMES: usize = 6144;
    let knobs = host().knobs();
    let is_automatic = matches!(reason, Reason::Stress | Reason::Exhausted);
    let mut outcome = Outcome::default();
    if !(knobs.is_disabled || knobs.is_manual && is_automatic) {
        start_markers_if(|collector| collector.pacer.expects_long_marking(collector.heap.used));
        let result = initiate(reason, spilled, |collector, initiator| run(collector, reason, initiator));
        outcome.has_collected = result == Some(true);
        stack::scrub::<DEAD_FRAMES>();
    }
    if !COLLECTOR.is_mine() {
        outcome.has_run_callbacks = destroy::run_pending() | finalize::run_or_announce();
    }
    outcome
}

/// Makes the collection, or the stop of a concurrent one, that is wanted. Says whether one has ended.
fn run(collector: &mut Collector, reason: Reason, initiator: &Initiator<'_>) -> bool {
    let may_be_called_off = reason == Reason::Due && !collector.is_mid_cycle();
    if host().knobs().is_disabled || (may_be_called_off && host().calls_off()) {
        return false;
    }
    if collector.concurrent.is_enabled() && matches!(reason, Reason::Due | Reason::Stress) {
        return collector.stop_for_concurrent(reason, initiator);
    }
    // Marks made before this call may be stale, so a collection under way does not count.
    if !collector.finish_concurrent(initiator) {
        return false;
    }
    // Another thread may have collected since this one found it due.
    if reason == Reason::Due && !collector.wants_collection() {
        return false;
    }
    collector.collect_stopped(reason, initiator)
}

/// How long a collection waits for the loader's lock, whose holder may be waiting for the caller.
fn patience(reason: Reason) -> Duration {
    match reason {
        Reason::Due | Reason::Stress => Duration::from_millis(50),
        Reason::Exhausted => Duration::from_secs(5),
        Reason::Requested | Reason::Shrinking => Duration::MAX,
    }
}

/// Takes the locks that a stop needs, and runs `work`; again if the collection cannot be put off and
/// the world did not stop. Fails where the program has borrowed the collector's lock, or keeps the loader's.
fn initiate<T>(
    reason: Reason,
    spilled: Spilled,
    mut work: impl FnMut(&mut Collector, &Initiator<'_>) -> T,
) -> Option<T> {
    if COLLECTOR.is_mine() {
        COLLECTOR.refuse_reentry();
        return None;
    }
    let thread = attach::attach()?;
    // Hooks and tracers may reach cancellation points.
    let _uncancellable = Uncancellable::begin();
    loop {
        let attempt = locks::with_both(lock, patience(reason), |mut collector, modules| {
            let initiator = Initiator { modules, thread, spilled, failure: Cell::new(None) };
            let result = work(&mut collector, &initiator);
            (result, initiator.failure.get(), collector.is_contended())
        });
        let Ok((result, failure, is_awaited)) = attempt else {
            let collector = &mut *lock();
            // Another thread may have collected meanwhile.
            if collector.wants_collection() {
                collector.pacer.postpone(collector.heap.used);
            }
            return None;
        };
        // A thread that collects in a loop would otherwise keep the lock from all others.
        if is_awaited {
            sync::yield_now();
        }
        if matches!(reason, Reason::Due | Reason::Stress) || !failure.is_some_and(StopError::is_worth_retrying) {
            return Some(result);
        }
        locks::let_others_in();
    }
}

/// Whether no thread holds the collector's lock at this instant.
pub fn is_unlocked() -> bool {
    COLLECTOR.is_free()
}

/// Runs `work` between collections, with the world stopped.
pub fn inspect<T>(spilled: Spilled, work: impl FnOnce(&Collector, &Modules) -> T) -> Option<T> {
    let mut work = Some(work);
    let result = initiate(Reason::Requested, spilled, |collector, initiator| {
        if !collector.finish_concurrent(initiator) {
            return None;
        }
        collector.pause(initiator, |collector| Some(work.take()?(collector, initiator.modules)))?
    })?;
    // A collection that had to be finished has left its destructors to this thread.
    if !COLLECTOR.is_mine() {
        destroy::run_pending();
    }
    result
}

/// Starts marker threads if there is enough work to pay for them.
fn start_markers_if(is_worthwhile: fn(&Collector) -> bool) {
    if COLLECTOR.is_mine() {
        return;
    }
    let mut collector = lock();
    // `pthread_create` takes libc's locks, and a parked thread keeps those that it has.
    if is_worthwhile(&collector) && !collector.threads.is_any_parked_by_signal() {
        let Collector { resources, threads, concurrent, .. } = &mut *collector;
        let markers = if concurrent.is_enabled() { resources.markers() } else { resources.markers_allowed(threads) };
        host().observe(Event::Markers(markers));
        let reserved = marker_threads::reserve(markers - 1);
        drop(collector);
        marker_threads::start(reserved);
    }
}

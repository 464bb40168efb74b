//! The thread that asks for a collection: the locks that it takes first, and the callbacks that it
//! runs afterwards.

use core::time::Duration;

use super::host::{Event, host};
use super::{COLLECTOR, Collector, Reason, attach, destroy, finalizers, lock};
use crate::mark::crew;
use crate::os::loader::Modules;
use crate::os::stack::{self, Spilled};
use crate::os::sync;
use crate::threads::{Thread, fork};

#[derive(Default)]
pub struct Outcome {
    pub has_collected: bool,
    pub has_run_callbacks: bool,
}

/// What a stop needs from the thread that makes it.
pub(super) struct Stopper<'a> {
    pub modules: &'a Modules,
    pub thread: &'static Thread,
    pub spilled: Spilled,
}

/// Collects, if that is allowed, then runs the destructors and finalizers that result.
pub fn collect(reason: Reason, spilled: Spilled) -> Outcome {
    /// About as deep as a collection's own frames go.
    const DEAD_FRAMES: usize = 3072;
    let policy = host().policy();
    let is_automatic = matches!(reason, Reason::Stress | Reason::Exhausted);
    let mut outcome = Outcome::default();
    if !(policy.is_disabled || policy.is_manual && is_automatic) {
        hire_markers(|collector| collector.pacer.expects_long_marking(collector.heap.used));
        outcome.has_collected =
            with_stopper(reason, spilled, |collector, stopper| collector.run(reason, stopper)) == Some(true);
        stack::scrub::<DEAD_FRAMES>();
    }
    if !COLLECTOR.is_mine() {
        outcome.has_run_callbacks = destroy::run_pending() | finalizers::run_or_announce();
    }
    outcome
}

/// Takes the locks that a stop needs. Fails where the program has borrowed the collector's, or if
/// an automatic collection cannot have the loader's: its holder may be waiting for the caller.
fn with_stopper<T>(
    reason: Reason,
    spilled: Spilled,
    work: impl FnOnce(&mut Collector, &Stopper<'_>) -> T,
) -> Option<T> {
    if COLLECTOR.is_mine() {
        COLLECTOR.refuse_reentry();
        return None;
    }
    let thread = attach::attach()?;
    // Hooks and tracers may reach cancellation points.
    let _uncancellable = crate::os::pthread::Uncancellable::begin();
    let locked = |modules: &Modules| {
        let mut collector = lock();
        (work(&mut collector, &Stopper { modules, thread, spilled }), collector.is_contended())
    };
    let outcome = match reason {
        Reason::Due | Reason::Stress => fork::try_with_modules(Duration::from_millis(50), locked),
        Reason::Exhausted => fork::try_with_modules(Duration::from_secs(5), locked),
        Reason::Requested | Reason::Shrinking => Some(fork::with_modules(locked)),
    };
    let Some((result, is_awaited)) = outcome else {
        let collector = &mut *lock();
        // The holder may have been another collection.
        if collector.pacer.is_due(collector.heap.used) {
            collector.pacer.postpone(collector.heap.used);
        }
        return None;
    };
    // A thread that collects in a loop would otherwise keep the lock from all others.
    if is_awaited {
        sync::yield_now();
    }
    Some(result)
}

/// Runs `work` between collections, with the world stopped.
pub fn inspect<T>(spilled: Spilled, work: impl FnOnce(&Collector, &Modules) -> T) -> Option<T> {
    let result = with_stopper(Reason::Requested, spilled, |collector, stopper| {
        collector.finish_concurrent(stopper)?;
        collector.pause(stopper, |collector| work(collector, stopper.modules))
    })?;
    // A cycle that had to be finished has left its destructors to this thread.
    if !COLLECTOR.is_mine() {
        destroy::run_pending();
    }
    result
}

/// Starts marker threads if there is enough work to pay for them.
pub(super) fn hire_markers(is_worthwhile: fn(&Collector) -> bool) {
    if COLLECTOR.is_mine() {
        return;
    }
    let mut collector = lock();
    if is_worthwhile(&collector) {
        host().observe(Event::Markers(collector.markers()));
        let seats = crew::reserve_seats(collector.markers() - 1);
        drop(collector);
        crew::start(seats);
    }
}

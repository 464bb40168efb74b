//! Suspending and resuming one thread.

use core::ffi::c_int;
use core::time::Duration;

use crate::api::start::start;
use crate::collect::{Locked, is_locked_by_caller, lock};
use crate::os::print::{fatal, report};
use crate::os::{keeping_errno, sync};
use crate::threads::{State, StopError, locks, parking};

/// How long to wait for new threads to register, in case the one that is named is among them.
const STARTING_TIME: Duration = Duration::from_secs(5);

/// Says whether that settled the matter. If not, it is worth another try.
fn try_to_suspend(mut collector: Locked, name: usize, deadline: Duration) -> bool {
    let Some(thread) = collector.threads.named(name) else {
        let is_any_starting = collector.threads.iter().any(|thread| thread.state.get() == State::Starting);
        return !is_any_starting || sync::now() > deadline;
    };
    let outcome = collector.threads.park(thread);
    // The thread may have been the waiter that was woken to take the lock next.
    collector.wake_on_release();
    if let Err(StopError::CannotSignal(error)) = outcome {
        fatal!("GC_suspend_thread: cannot signal the thread ({})", error.desc());
    }
    outcome.is_ok()
}

fn suspend(name: usize) {
    let deadline = sync::now() + STARTING_TIME;
    // With both locks held here, the thread cannot be caught holding one that collections need.
    while locks::with_both(lock, Duration::MAX, |collector, _| try_to_suspend(collector, name, deadline)) != Ok(true) {
        locks::let_others_in();
    }
    parking::wait_if_deferred();
}

export! {
    fn GC_suspend_thread(name: usize) {
        start();
        if is_locked_by_caller() {
            report!("GC_suspend_thread has no effect while the lock is held");
        } else {
            keeping_errno(|| suspend(name));
        }
    }

    fn GC_resume_thread(name: usize) {
        if let Some(thread) = lock().threads.named(name) {
            parking::unpark(thread);
        }
    }

    fn GC_is_thread_suspended(name: usize) -> c_int { lock().threads.named(name).is_some_and(parking::is_parked).into() }
}

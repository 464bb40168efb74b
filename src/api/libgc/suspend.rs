//! Suspending and resuming one thread.

use core::ffi::c_int;
use core::time::Duration;

use crate::api::start::start;
use crate::collect::{Locked, is_locked_by_caller, lock};
use crate::os::keeping_errno;
use crate::os::print::{fatal, report};
use crate::threads::{Registry, StopError, Thread, locks, parking};

fn find(threads: &Registry, name: usize) -> Option<&'static Thread> {
    threads.iter().find(|thread| thread.is_present() && thread.pointer.get() == name)
}

fn try_to_suspend(mut collector: Locked, name: usize) -> Result<(), StopError> {
    let Some(thread) = find(&collector.threads, name) else { return Ok(()) };
    let outcome = collector.threads.park(thread);
    // The thread may have been the waiter that was woken to take the lock next.
    collector.wake_on_release();
    outcome
}

fn suspend(name: usize) {
    loop {
        // With both locks held here, the thread cannot be caught holding one that collections need.
        match locks::with_both(lock, Duration::MAX, |collector, _| try_to_suspend(collector, name)) {
            Ok(Ok(())) => break,
            Ok(Err(StopError::CannotSignal(error))) => {
                fatal!("GC_suspend_thread: cannot signal the thread ({})", error.desc())
            }
            _ => locks::let_others_in(),
        }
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
        if let Some(thread) = find(&lock().threads, name) {
            parking::unpark(thread);
        }
    }

    fn GC_is_thread_suspended(name: usize) -> c_int { find(&lock().threads, name).is_some_and(parking::is_parked).into() }
}

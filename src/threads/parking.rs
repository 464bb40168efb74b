//! Parking: keeping one thread still, at the program's request, while the others go on.
//!
//! A parked thread waits in the handler of the suspend signal, with that signal open. To a
//! collection it is a running thread like any other: a stop interrupts the wait, which then goes on.

use core::ffi::c_int;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Release};
use core::time::Duration;

use super::{Registry, State, StopError, Thread};
use crate::os::procfs::Task;
use crate::os::{Errno, keeping_errno, signal, sync};

/// The first of the values of a thread's `parking`. Only the holder of the collector's lock parks
/// or unparks a thread.
const FREE: u32 = 0;
/// The signal is on its way.
const ASKED: u32 = 1;
/// The thread waits in the handler.
const WAITING: u32 = 2;
/// It has been unparked, but has yet to leave the handler.
const LEAVING: u32 = 3;
/// It was not to be interrupted, or has ended. It waits when it next calls [`wait_if_deferred`].
const DEFERRED: u32 = 4;

/// A thread that takes longer to answer may have the signal blocked, and be waiting for our lock.
const PATIENCE: Duration = Duration::from_millis(50);

fn change(thread: &Thread, from: u32, to: u32) -> bool {
    let has_changed = thread.parking.compare_exchange(from, to, AcqRel, Acquire).is_ok();
    if has_changed {
        sync::wake(&thread.parking, i32::MAX);
    }
    has_changed
}

fn wait_while(thread: &Thread, state: u32) {
    while thread.parking.load(Acquire) == state {
        sync::wait(&thread.parking, state, None);
    }
}

pub fn is_parked(thread: &Thread) -> bool {
    matches!(thread.parking.load(Acquire), WAITING | DEFERRED)
}

impl Registry {
    /// The thread with this `pthread_t`, from its registration until it is joined.
    pub fn named(&self, name: usize) -> Option<&'static Thread> {
        let awaits_join = |thread: &Thread| thread.remains.get().is_some_and(|remains| remains.awaits_join());
        self.iter().find(|thread| thread.pointer.get() == name && (thread.is_present() || awaits_join(thread)))
    }

    /// Whether some thread is parked wherever a signal found it, perhaps holding one of libc's locks.
    pub fn is_any_parked_by_signal(&self) -> bool {
        self.iter().any(|thread| thread.parking.load(Acquire) == WAITING)
    }

    /// Returns once the thread can no longer use the heap. A blocking thread, or the caller, must go
    /// on to call [`wait_if_deferred`].
    pub fn park(&mut self, thread: &Thread) -> Result<(), StopError> {
        // Otherwise handlers would pile up on the stack of a thread that never got to run.
        wait_while(thread, LEAVING);
        if is_parked(thread) {
            return Ok(());
        }
        if thread.is_current() || thread.state.get() != State::Running {
            thread.parking.store(DEFERRED, Release);
            return Ok(());
        }
        self.signal.renew().map_err(StopError::CannotSignal)?;
        thread.parking.store(ASKED, Release);
        let sent = signal::send(thread.tid.get(), signal::for_stopping());
        if sent.is_ok() {
            sync::wait(&thread.parking, ASKED, Some(PATIENCE));
        }
        if !change(thread, ASKED, FREE) {
            return Ok(());
        }
        match sent {
            // A thread that has vanished uses the heap no more.
            Err(Errno::ESRCH) => Ok(()),
            Ok(()) if Task::find(thread.tid.get()).is_some_and(Task::is_inert) => Ok(()),
            Ok(()) | Err(Errno::EAGAIN) => Err(StopError::Unanswered),
            Err(error) => Err(StopError::CannotSignal(error)),
        }
    }
}

pub fn unpark(thread: &Thread) {
    if !change(thread, WAITING, LEAVING) {
        change(thread, DEFERRED, FREE);
    }
}

/// For the handler of `signal`. Says whether the signal was a request to park, now over.
pub(super) fn wait_if_asked(signal: c_int) -> bool {
    let Some(thread) = Thread::current().filter(|thread| change(thread, ASKED, WAITING)) else { return false };
    let open_to_stops = signal::Unblocked::new(signal);
    // `setuid` waits for every thread to handle this one.
    let open_to_glibc = signal::Unblocked::new(signal::RESERVED);
    wait_while(thread, WAITING);
    drop(open_to_glibc);
    drop(open_to_stops);
    change(thread, LEAVING, FREE);
    true
}

/// Waits to be unparked, if the caller was parked when it could not be interrupted.
pub fn wait_if_deferred() {
    if let Some(thread) = Thread::current() {
        keeping_errno(|| wait_while(thread, DEFERRED));
    }
}

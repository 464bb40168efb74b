//! The lock that the dynamic loader holds to change its list of modules, and `dl_iterate_phdr` to read it.
//!
//! Profilers take it in signal handlers, to unwind. A handler that did so on a thread that is half
//! way through locking it would wait for itself, so we hold it only with signals blocked.

use core::cell::Cell;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicI32, AtomicPtr};
use core::time::Duration;

use super::signal::Blocked;
use super::{glibc, sync};
use crate::span::Span;

/// How a `pthread_mutex_t` begins, which is part of glibc's ABI.
#[repr(C)]
struct Mutex {
    state: AtomicI32,
    depth: AtomicI32,
    owner: AtomicI32,
}

/// The loader's mutex, once it has been found.
static MUTEX: AtomicPtr<Mutex> = AtomicPtr::new(core::ptr::null_mut());

fn known_mutex() -> Option<&'static Mutex> {
    // SAFETY: null, or in the loader's static data.
    unsafe { MUTEX.load(Relaxed).as_ref() }
}

impl Mutex {
    fn as_pthread(&self) -> *mut libc::pthread_mutex_t {
        core::ptr::from_ref(self).cast_mut().cast()
    }

    fn lock_within(&self, patience: Duration) -> bool {
        // SAFETY: all zeroes is a time, and the mutex is a recursive one that lasts for ever.
        unsafe {
            if libc::pthread_mutex_trylock(self.as_pthread()) == 0 {
                return true;
            }
            let deadline = sync::read_clock(libc::CLOCK_REALTIME) + patience;
            let mut time: libc::timespec = core::mem::zeroed();
            time.tv_sec = deadline.as_secs() as _;
            time.tv_nsec = deadline.subsec_nanos() as _;
            libc::pthread_mutex_timedlock(self.as_pthread(), &time) == 0
        }
    }
}

/// Looks for the mutex, which glibc keeps private, in the loader's `data`. The caller is inside
/// `dl_iterate_phdr`, so it owns the mutex, and owns it once more within `hold_again`.
pub(super) fn search(data: Span, hold_again: impl Fn(&mut dyn FnMut())) {
    let tid = glibc::recorded_tid();
    for start in Span::new(data.start, data.end.saturating_sub(size_of::<Mutex>())).slots() {
        // SAFETY: within a data segment.
        let mutex = unsafe { &*(start as *const Mutex) };
        if mutex.owner.load(Relaxed) == tid {
            let mut nested_depth = 0;
            hold_again(&mut || nested_depth = mutex.depth.load(Relaxed));
            if mutex.depth.load(Relaxed).checked_add(1) == Some(nested_depth) {
                MUTEX.store(start as *mut Mutex, Relaxed);
                return;
            }
        }
    }
}

/// Without the mutex, the lock can only be had through `dl_iterate_phdr`, which never gives up.
pub fn is_found() -> bool {
    known_mutex().is_some()
}

/// Whether the caller is inside `dl_iterate_phdr`, or is changing the list of modules.
pub fn is_held_by_caller() -> bool {
    known_mutex().is_some_and(|mutex| mutex.owner.load(Relaxed) == glibc::recorded_tid())
}

/// Whether no thread is known to hold the lock at this instant.
pub fn is_unlocked() -> bool {
    known_mutex().is_none_or(|mutex| mutex.state.load(Relaxed) == 0)
}

/// In the child of a fork, where glibc leaves the lock with a thread that is gone. Says whether it had.
pub(super) fn release_in_child() -> bool {
    let Some(mutex) = known_mutex().filter(|mutex| mutex.state.load(Relaxed) != 0) else { return false };
    mutex.owner.store(0, Relaxed);
    mutex.depth.store(0, Relaxed);
    mutex.state.store(0, Relaxed);
    true
}

/// Another thread has kept the loader's lock for too long.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LoaderBusy;

/// One thread's hold on the lock, which it may give up for a while. Its signals are blocked.
pub struct Hold {
    /// Absent if the caller has the lock through `dl_iterate_phdr`, and so cannot give it up.
    mutex: Option<&'static Mutex>,
    is_locked: Cell<bool>,
    signals: Blocked,
}

impl Hold {
    /// Blocks signals, and takes nothing yet.
    pub(super) fn new() -> Hold {
        Hold { mutex: known_mutex(), is_locked: Cell::new(false), signals: Blocked::asynchronous() }
    }

    pub(super) fn can_lock(&self) -> bool {
        self.mutex.is_some()
    }

    pub fn lock_within(&self, patience: Duration) -> Result<(), LoaderBusy> {
        if let Some(mutex) = self.mutex
            && !self.is_locked.get()
        {
            if !mutex.lock_within(patience) {
                return Err(LoaderBusy);
            }
            self.is_locked.set(true);
        }
        Ok(())
    }

    pub fn unlock(&self) {
        if let Some(mutex) = self.mutex
            && self.is_locked.replace(false)
        {
            // SAFETY: this thread has locked it.
            unsafe { libc::pthread_mutex_unlock(mutex.as_pthread()) };
        }
    }

    /// Sleeps without the lock, and with signals as the program had them.
    pub fn stand_aside(&self, time: Duration) {
        self.unlock();
        if self.can_lock() {
            self.signals.lift_during(|| sync::sleep(time));
        } else {
            sync::sleep(time);
        }
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.unlock();
    }
}

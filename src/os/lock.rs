//! A futex lock that knows its holder, so that misuse is a message and not a deadlock.

use core::cell::{Cell, UnsafeCell};
use core::ops::{Deref, DerefMut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU32, AtomicUsize};

use super::print::fatal;
use super::{arch, keeping_errno, signal, sync};

const FREE: u32 = 0;
const HELD: u32 = 1;
const CONTENDED: u32 = 2;

/// About the time that a holder needs to hand out one block.
const SPINS: u32 = 100;

/// Invariant: at most one [`Guard`] exists. The holder may also keep the lock without one, by
/// *lending* it to foreign code, which can then take guards of its own on that thread.
pub struct Lock<T> {
    state: AtomicU32,
    holder: AtomicUsize,
    /// The holder's alone.
    guarded: Cell<bool>,
    /// The holder's alone.
    loans: Cell<u32>,
    value: UnsafeCell<T>,
}

// SAFETY: the value and the cells are reached only by the holder.
unsafe impl<T: Send> Sync for Lock<T> {}

/// Proof of holding the lock.
pub struct Guard<'a, T>(&'a Lock<T>, core::marker::PhantomData<*mut T>);

impl<T> Lock<T> {
    pub const fn new(value: T) -> Self {
        Lock {
            state: AtomicU32::new(FREE),
            holder: AtomicUsize::new(0),
            guarded: Cell::new(false),
            loans: Cell::new(0),
            value: UnsafeCell::new(value),
        }
    }

    /// Whether the calling thread holds the lock, lent or not.
    pub fn is_mine(&self) -> bool {
        // Relaxed: only this thread ever stores its own name.
        self.holder.load(Relaxed) == arch::thread_pointer()
    }

    /// Whether no thread holds the lock at this instant.
    pub fn is_free(&self) -> bool {
        self.state.load(Relaxed) == FREE
    }

    /// Whether the caller holds the lock and has lent it.
    pub fn is_lent(&self) -> bool {
        self.is_mine() && self.loans.get() > 0
    }

    /// Whether the caller has a guard, as it may have in the code that a signal handler has interrupted.
    pub fn is_in_use_by_caller(&self) -> bool {
        self.is_mine() && (self.guarded.get() || self.loans.get() == 0)
    }

    /// Whether some thread is in the few instructions in which it has the lock, but not its name on it.
    pub fn has_nameless_holder(&self) -> bool {
        self.holder.load(Relaxed) == 0 && !self.is_free()
    }

    /// Aborts with a message if the calling thread is already using the value.
    pub fn refuse_reentry(&self) {
        if self.is_mine() && self.guarded.get() {
            fatal!(
                "a callback or signal handler that runs inside the collector (trace, a root tracer, \
                 a weak sweeper, a mark procedure or a hook) must not allocate, free, collect or register"
            );
        }
    }

    pub fn lock(&self) -> Guard<'_, T> {
        if self.state.compare_exchange(FREE, HELD, Acquire, Relaxed).is_err() {
            self.contend();
        }
        self.guarded.set(true);
        self.holder.store(arch::thread_pointer(), Relaxed);
        Guard(self, core::marker::PhantomData)
    }

    #[cold]
    fn contend(&self) {
        if self.is_mine() {
            return self.refuse_reentry();
        }
        for _ in 0..SPINS {
            core::hint::spin_loop();
            if self.state.load(Relaxed) == FREE && self.state.compare_exchange(FREE, HELD, Acquire, Relaxed).is_ok() {
                return;
            }
        }
        keeping_errno(|| {
            // The holder may be stopping the world, and this thread may have blocked every signal.
            let _stoppable = signal::Unblocked::new(signal::for_stopping());
            while self.state.swap(CONTENDED, Acquire) != FREE {
                sync::wait(&self.state, CONTENDED, None);
            }
        });
    }

    /// Ends one loan of the calling thread's, if it has any.
    pub fn take_back(&self) -> Option<Guard<'_, T>> {
        if !self.is_lent() {
            return None;
        }
        let guard = self.lock();
        self.loans.set(self.loans.get() - 1);
        Some(guard)
    }

    /// Frees the lock if another thread has it, and says whether one had.
    ///
    /// # Safety
    /// That thread must be gone, as in the child of a fork. It may have left the value half changed.
    pub unsafe fn break_open(&self) -> bool {
        let is_abandoned = self.state.load(Relaxed) != FREE && !self.is_mine();
        if is_abandoned {
            self.guarded.set(false);
            self.loans.set(0);
            self.holder.store(0, Relaxed);
            self.state.store(FREE, Relaxed);
        }
        is_abandoned
    }

    /// Replaces the value without dropping it, and frees the lock whoever held it.
    ///
    /// # Safety
    /// No other thread may exist, as in the child of a fork, and the caller holds no guard.
    pub unsafe fn reset(&self, value: T) {
        // SAFETY: the caller's promise.
        unsafe { self.value.get().write(value) };
        self.guarded.set(false);
        self.holder.store(0, Relaxed);
        self.state.store(FREE, Relaxed);
    }
}

impl<T> Guard<'_, T> {
    /// Keeps the lock held until [`Lock::take_back`].
    pub fn lend(self) {
        self.0.loans.set(self.0.loans.get() + 1);
    }

    /// Has the release wake a waiter, in case the one that was last woken cannot go on.
    pub fn wake_on_release(&self) {
        self.0.state.store(CONTENDED, Relaxed);
    }

    /// Whether some thread is asleep waiting for the lock.
    pub fn is_contended(&self) -> bool {
        self.0.state.load(Relaxed) == CONTENDED
    }
}

impl<T> Drop for Guard<'_, T> {
    fn drop(&mut self) {
        let lock = self.0;
        lock.guarded.set(false);
        if lock.loans.get() == 0 {
            lock.holder.store(0, Relaxed);
            if lock.state.swap(FREE, Release) == CONTENDED {
                sync::wake(&lock.state, 1);
            }
        }
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: this is the only guard.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: this is the only guard.
        unsafe { &mut *self.0.value.get() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_increment_is_lost() {
        let counter = Lock::new(0);
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| (0..50_000).for_each(|_| *counter.lock() += 1));
            }
        });
        assert_eq!(*counter.lock(), 200_000);
    }

    #[test]
    fn a_lent_lock_stays_held_and_admits_its_holder() {
        let lock = Lock::new(0);
        lock.lock().lend();
        *lock.lock() += 1;
        assert!(lock.is_mine());
        assert_eq!(lock.take_back().map(|guard| *guard), Some(1));
        assert!(!lock.is_mine() && lock.take_back().is_none());
    }
}

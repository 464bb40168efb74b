//! The life of a thread as the collector sees it: first use, blocking, exit and fork.

use core::ffi::c_void;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::OnceLock;

use super::{lock, take_back_lock};
use crate::mark::marker_threads;
use crate::os::process::{self, ExitHook};
use crate::os::stack::{self, Position, spill_registers};
use crate::os::{Mapping, arch, keeping_errno, loader};
use crate::threads::{State, Thread, fork};
use crate::variant::VARIANT;

/// The caller's record, made now if it has none. Only a want of memory makes this fail.
#[inline]
pub fn attach() -> Option<&'static Thread> {
    Thread::active().or_else(|| adopt(None))
}

/// As [`attach`], using a record that was made for this thread in advance.
#[cold]
pub fn adopt(expected: Option<&'static Thread>) -> Option<&'static Thread> {
    keeping_errno(|| {
        let mut locked = lock();
        let collector = &mut *locked;
        if let Some(thread) = Thread::current() {
            if let Some(unneeded) = expected {
                collector.threads.forget(&mut collector.heap, unneeded);
            }
            collector.threads.unblock(thread);
            return Some(thread);
        }
        collector.marking.marker().equip().ok()?;
        let thread = collector.threads.register(&mut collector.heap, expected)?;
        drop(locked);
        set_hooks();
        Some(thread)
    })
}

/// Both hooks may call `malloc`, which may be ours: the caller is registered and holds no lock.
fn set_hooks() {
    static EXIT_HOOK: OnceLock<Option<ExitHook>> = OnceLock::new();
    handle_forks();
    // With no key to be had, the thread is forgotten when a collection finds it gone.
    if let Some(hook) = EXIT_HOOK.get_or_init(|| ExitHook::new(on_exit)) {
        hook.arm(1);
    }
}

/// Registers the handlers of `fork`, once. May call `malloc`.
pub fn handle_forks() {
    static HANDLES_FORKS: AtomicBool = AtomicBool::new(false);
    if !HANDLES_FORKS.swap(true, Relaxed) {
        loader::find_lock();
        process::at_fork(before_fork, after_fork_in_parent, after_fork_in_child);
    }
}

extern "C" fn on_exit(_: *mut c_void) {
    let Some(thread) = Thread::current() else { return };
    // Other keys' destructors may still use the heap, so wait for the last round.
    thread.exit_rounds.set(thread.exit_rounds.get() + 1);
    if thread.exit_rounds.get() < ExitHook::ROUNDS {
        set_hooks();
        return;
    }
    // glibc keeps the stack for reuse, and as `malloc` we scan it. It discards the rest itself.
    const KEPT_BY_GLIBC: usize = 20 << 10;
    let is_scrubbed = VARIANT.scans_all_mappings && thread.stack().contains(arch::stack_pointer() - 3 * KEPT_BY_GLIBC);
    {
        let collector = &mut *lock();
        collector.threads.end(&mut collector.heap, thread);
        collector.publish();
    }
    if is_scrubbed {
        stack::scrub::<KEPT_BY_GLIBC>();
    }
}

/// Forgets the caller, if it is known.
pub fn detach() {
    let collector = &mut *lock();
    if let Some(thread) = Thread::current() {
        collector.threads.forget(&mut collector.heap, thread);
    }
}

/// Puts the caller back in the state it had, even if a callback unwinds.
struct Restore(Option<Position>);

impl Restore {
    fn enter(position: Option<Position>) -> Restore {
        let Some(thread) = Thread::current() else { return Restore(None) };
        keeping_errno(|| {
            let mut collector = lock();
            let before = thread.position.get().filter(|_| thread.state.get() == State::Blocking);
            match position {
                Some(position) => collector.threads.block(thread, position),
                None => collector.threads.unblock(thread),
            }
            Restore(before)
        })
    }
}

impl Drop for Restore {
    fn drop(&mut self) {
        core::mem::forget(Restore::enter(self.0));
    }
}

/// Runs `work`, which leaves the heap alone, without being stopped by collections.
pub fn blocking<T>(work: impl FnOnce() -> T) -> T {
    attach();
    spill_registers(|spilled| {
        let _restore = Restore::enter(Some(Position::new(spilled)));
        work()
    })
}

/// Runs `work`, which may use the heap, from within [`blocking`].
pub fn active<T>(work: impl FnOnce() -> T) -> T {
    let _restore = Restore::enter(None);
    attach();
    work()
}

/// The lock is lent, because other handlers of `fork` may allocate.
extern "C" fn before_fork() {
    keeping_errno(|| {
        // The child will have this thread alone, and must find it whole.
        attach();
        fork::begin();
        let collector = lock();
        // The answer depends on the process id, which is about to change.
        if let Some(thread) = Thread::current() {
            thread.stack();
        }
        collector.lend();
        Mapping::freeze();
    });
}

extern "C" fn after_fork_in_parent() {
    keeping_errno(|| {
        Mapping::thaw();
        drop(take_back_lock());
        fork::end_in_parent();
    });
}

extern "C" fn after_fork_in_child() {
    keeping_errno(|| {
        // First, before a new mapping can take the place of a library that was being closed.
        fork::end_in_child();
        Mapping::thaw();
        if let Some(mut locked) = take_back_lock() {
            let collector = &mut *locked;
            // SAFETY: this is the child's only thread.
            unsafe { marker_threads::forget() };
            collector.threads.keep_only_current(&mut collector.heap);
            collector.forget_concurrent_work();
        }
    });
}

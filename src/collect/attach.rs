//! The life of a thread as the collector sees it: first use, blocking and exit.

use core::ffi::c_void;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::OnceLock;

use super::{fork, lock};
use crate::os::loader::Modules;
use crate::os::process::ExitHook;
use crate::os::stack::{self, Position, spill_registers};
use crate::os::{arch, keeping_errno};
use crate::roots::libc_check;
use crate::span::Span;
use crate::threads::{State, Thread};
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
        let thread = collector.threads.register(&mut collector.heap, expected).ok()?;
        drop(locked);
        let key_value = set_hooks(thread);
        check_libc(key_value);
        Some(thread)
    })
}

/// Both hooks may call `malloc`, which may be ours: the caller is registered and holds no lock.
/// Returns the value that it has given to a key of the thread's.
fn set_hooks(thread: &Thread) -> Option<usize> {
    static EXIT_HOOK: OnceLock<Option<ExitHook>> = OnceLock::new();
    fork::set_handlers();
    // With no key to be had, the thread is forgotten when a collection finds it gone.
    let hook = EXIT_HOOK.get_or_init(|| ExitHook::new(on_exit)).as_ref()?;
    let value = Span::of(thread).start;
    hook.arm(value);
    Some(value)
}

/// Checks, once, that the first thread's roots are where we look for them.
fn check_libc(key_value: Option<usize>) {
    static IS_CHECKED: AtomicBool = AtomicBool::new(false);
    if !VARIANT.scans_all_mappings
        && !IS_CHECKED.swap(true, Relaxed)
        && let Some(part) = Modules::hold(|modules| libc_check::find_surprise(modules, key_value))
    {
        lock().roots.distrust_libc(part);
    }
}

extern "C" fn on_exit(_: *mut c_void) {
    let Some(thread) = Thread::current() else { return };
    // Other keys' destructors may still use the heap, so wait for the last round.
    thread.exit_rounds.set(thread.exit_rounds.get() + 1);
    if thread.exit_rounds.get() < ExitHook::ROUNDS {
        set_hooks(thread);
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
        let position =
            Thread::current().map(|thread| keeping_errno(|| lock().threads.position_of_caller(thread, spilled)));
        let _restore = Restore::enter(position);
        work()
    })
}

/// Runs `work`, which may use the heap, from within [`blocking`].
pub fn active<T>(work: impl FnOnce() -> T) -> T {
    let _restore = Restore::enter(None);
    attach();
    work()
}

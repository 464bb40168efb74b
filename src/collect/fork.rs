//! Carrying the collector across a fork.
//!
//! `fork` runs handlers, which take the lock so that the child finds everything whole. `_Fork` and
//! a bare `clone` run none, so the child puts its state right whenever it first takes the lock. That
//! is enough if the program had one thread, even if marker threads were at work. A `fork` in a signal
//! handler that has interrupted the collector cannot take the lock, and is treated like those.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::attach::attach;
use super::{COLLECTOR, Collector, lock, take_back_lock};
use crate::mark::marker_threads;
use crate::os::print::report;
use crate::os::{Mapping, identity, keeping_errno, loader, loader_lock, process};
use crate::threads::{fork, own_threads};

/// Set during a fork by a thread that was using the collector already, and so has its lock.
static IS_NESTED: AtomicBool = AtomicBool::new(false);

/// Registers the handlers of `fork`, once. May call `malloc`.
pub fn set_handlers() {
    static ARE_SET: AtomicBool = AtomicBool::new(false);
    if !ARE_SET.swap(true, Relaxed) {
        // The first use of the lock must not be left to the child of a `vfork`.
        drop(lock());
        loader::find_lock();
        if !loader_lock::is_found() {
            report!(
                "this C library's loader is not understood, so collections wait for its lock for as long as it takes"
            );
        }
        process::at_fork(before_fork, after_fork_in_parent, after_fork_in_child);
    }
}

/// The caller has just taken the lock, perhaps for the first time in this process.
#[cold]
pub(super) fn notice(collector: &mut Collector) {
    keeping_errno(|| {
        if identity::adopt_process() {
            // SAFETY: no marker thread can have started in this process, since that takes the lock.
            unsafe {
                Mapping::recover_in_child();
                marker_threads::forget();
            }
            collector.threads.keep_forking_thread(&mut collector.heap);
            collector.forget_concurrent_work();
        }
    });
}

fn has_interrupted_collector() -> bool {
    // Asked twice, since the holder may be a thread that ends in between.
    let is_nameless = || COLLECTOR.has_nameless_holder();
    COLLECTOR.is_in_use_by_caller() || (is_nameless() && own_threads::caller_is_alone() && is_nameless())
}

/// The lock is lent, because other handlers of `fork` may allocate.
extern "C" fn before_fork() {
    keeping_errno(|| {
        if has_interrupted_collector() {
            IS_NESTED.store(true, Relaxed);
            return;
        }
        // The child will have this thread alone, and must find it whole.
        attach();
        fork::begin();
        lock().lend();
        Mapping::freeze();
    });
}

extern "C" fn after_fork_in_parent() {
    if IS_NESTED.swap(false, Relaxed) {
        return;
    }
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
        if IS_NESTED.swap(false, Relaxed) {
            return;
        }
        Mapping::thaw();
        drop(take_back_lock());
        // Taking the lock notices the fork. Doing so now closes the descriptors of the parent's memory.
        drop(lock());
    });
}

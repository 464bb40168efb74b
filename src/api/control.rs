//! Asking for collections, forbidding them, and sizing the heap.

use core::ffi::c_int;

use super::start::start;
use super::variables::{ALWAYS_UNMAPS, GC_dont_gc, IS_MANUAL, hook};
use crate::collect::{Collector, is_locked_by_caller, lock};
use crate::collect::{Reason, stopper};
use crate::os::keeping_errno;
use crate::os::stack::spill_registers;

/// Inlined, so that no frame of ours, with its stale words, lies among the program's.
#[inline(always)]
fn collect_for(reason: Reason) -> bool {
    spill_registers(move |spilled| {
        start();
        keeping_errno(|| stopper::collect(reason, spilled).has_collected)
    })
}

#[inline(always)]
pub fn collect() -> bool {
    collect_for(if ALWAYS_UNMAPS.get() != 0 { Reason::Shrinking } else { Reason::Requested })
}

/// Takes a step of the cycle under way, first starting one if `starts` says so.
#[inline(always)]
fn step(starts: fn(&Collector) -> bool) -> bool {
    start();
    if GC_dont_gc.get() != 0 || is_locked_by_caller() {
        return false;
    }
    let needs_stop = keeping_errno(|| {
        let mut collector = lock();
        let starts = starts(&collector);
        if starts {
            collector.start_concurrent();
        }
        if collector.is_mid_cycle() { collector.take_step(true) } else { starts && collector.wants_collection() }
    });
    if needs_stop {
        collect_for(Reason::Due);
    }
    lock().is_mid_cycle()
}

/// Under the lock, so that a collection under way has ended when `GC_disable` returns.
fn change_disabling(change: c_int) {
    let _locked = (!is_locked_by_caller()).then(lock);
    GC_dont_gc.set((GC_dont_gc.get() + change).max(0));
}

export! {
    fn GC_collect() { collect(); }
    fn GC_gcollect() { collect(); }
    fn GC_gcollect_and_unmap() { collect_for(Reason::Shrinking); }

    fn GC_try_to_collect(calls_off: hook!(() -> c_int)) -> c_int {
        // SAFETY: the contract of `GC_stop_func`.
        let is_called_off = GC_dont_gc.get() != 0 || calls_off.is_some_and(|hook| unsafe { hook() } != 0);
        (!is_called_off && collect()).into()
    }

    fn GC_disable() { change_disabling(1) }
    fn GC_enable() { change_disabling(-1) }
    fn GC_is_disabled() -> c_int { (GC_dont_gc.get() != 0).into() }

    fn GC_enable_incremental() {
        start();
        keeping_errno(|| lock().enable_concurrent());
    }

    fn GC_is_incremental_mode() -> c_int {
        start();
        keeping_errno(|| if is_locked_by_caller() { Collector::seems_concurrent() } else { lock().is_concurrent() }).into()
    }

    fn GC_start_incremental_collection() {
        // SAFETY: it takes no arguments.
        if unsafe { GC_is_incremental_mode() } != 0 {
            step(|_| true);
        }
    }

    fn GC_collect_a_little() -> c_int { step(|collector| IS_MANUAL.get() == 0 && collector.wants_collection()).into() }

    fn GC_expand_hp(bytes: usize) -> c_int {
        start();
        (bytes == 0 || keeping_errno(|| lock().expand(bytes)).is_some()).into()
    }

    fn GC_set_max_heap_size(bytes: usize) { lock().heap.limit = if bytes == 0 { usize::MAX } else { bytes } }

    fn GC_set_log_fd(descriptor: c_int) {
        let _locked = (!is_locked_by_caller()).then(lock);
        crate::os::print::log_to_descriptor(descriptor);
    }
}

//! Starting, asking for collections, forbidding them, and sizing the heap.

use core::ffi::c_int;

use crate::api::libgc::state::knobs;
use crate::api::start::{collect_for, has_started, start};
use crate::collect::attach::attach;
use crate::collect::{Collector, Effort, Locked, Reason, is_locked_by_caller, lock, seems_concurrent, supply};
use crate::os::keeping_errno;

/// The collection that the program gets when it asks for one.
#[inline(always)]
pub fn collect() -> bool {
    collect_for(knobs::reason_for_request())
}

/// Takes the lock, unless the program has borrowed it or this is one of its hooks.
pub fn lock_unless_held() -> Option<Locked> {
    if is_locked_by_caller() { None } else { Some(lock()) }
}

/// Takes a step of the cycle under way, after `start_if_wanted`, which says whether one was wanted.
#[inline(always)]
fn step(start_if_wanted: fn(&mut Collector) -> bool) -> bool {
    start();
    if knobs::is_collection_disabled() || is_locked_by_caller() {
        return false;
    }
    let needs_stop = keeping_errno(|| {
        let mut collector = lock();
        let starts = start_if_wanted(&mut collector);
        if collector.is_mid_cycle() {
            collector.take_slice(Effort::Full)
        } else {
            starts && collector.wants_collection()
        }
    });
    if needs_stop {
        collect_for(Reason::Due);
    }
    lock().is_mid_cycle()
}

fn start_anyway(collector: &mut Collector) -> bool {
    collector.start_full_concurrent();
    true
}

fn start_if_due(collector: &mut Collector) -> bool {
    let is_due = !knobs::is_collection_manual() && collector.wants_collection();
    if is_due {
        collector.start_concurrent();
    }
    is_due
}

export! {
    fn GC_init() {
        start();
        attach();
    }

    fn GC_is_init_called() -> c_int { has_started().into() }

    fn GC_collect() { collect(); }
    fn GC_gcollect() { collect(); }
    fn GC_gcollect_and_unmap() { collect_for(Reason::Shrinking); }

    /// Takes the lock, so that a collection under way has ended when it returns.
    fn GC_disable() {
        let _locked = lock_unless_held();
        knobs::disable_collection();
    }

    fn GC_enable() {
        let _locked = lock_unless_held();
        knobs::enable_collection();
    }

    fn GC_is_disabled() -> c_int { knobs::is_collection_disabled().into() }

    fn GC_enable_incremental() {
        start();
        keeping_errno(|| lock().enable_concurrent());
    }

    fn GC_is_incremental_mode() -> c_int {
        start();
        keeping_errno(|| if is_locked_by_caller() { seems_concurrent() } else { lock().is_concurrent() }).into()
    }

    fn GC_start_incremental_collection() {
        // SAFETY: it takes no arguments.
        if unsafe { GC_is_incremental_mode() } != 0 {
            step(start_anyway);
        }
    }

    fn GC_collect_a_little() -> c_int { step(start_if_due).into() }

    fn GC_expand_hp(bytes: usize) -> c_int {
        start();
        (bytes == 0 || keeping_errno(|| supply::expand(&mut lock(), bytes)).is_ok()).into()
    }

    fn GC_set_max_heap_size(bytes: usize) { lock().heap.limit = if bytes == 0 { usize::MAX } else { bytes } }

    fn GC_set_log_fd(descriptor: c_int) {
        let _locked = lock_unless_held();
        crate::os::print::log_to_descriptor(descriptor);
    }
}

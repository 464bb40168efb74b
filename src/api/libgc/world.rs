//! Lending the lock to the program, and collecting or stopping the world on its terms.

use core::ffi::c_int;

use super::state::knobs;
use super::state::variables::hook;
use super::threads::attached;
use crate::api::core::control::collect;
use crate::collect::{lock, take_back_lock, world};
use crate::os::print::fatal;
use crate::os::pthread::{Routine, Uncancellable};
use crate::threads::locks;

fn lend_lock() {
    attached();
    lock().lend();
}

/// Ends a loan of the lock, even if the program's code unwinds.
struct Loan;

impl Drop for Loan {
    fn drop(&mut self) {
        drop(take_back_lock());
    }
}

export! {
    fn GC_alloc_lock() { lend_lock() }
    fn GC_alloc_unlock() { drop(Loan) }

    fn GC_call_with_alloc_lock(function: Routine, data: usize) -> usize {
        lend_lock();
        let _loan = Loan;
        // SAFETY: the header's contract.
        unsafe { function(data) }
    }

    fn GC_stop_world_external() {
        attached();
        // The hooks may reach cancellation points.
        let _uncancellable = Uncancellable::begin();
        loop {
            let mut collector = lock();
            match world::stop(&mut collector, None) {
                Ok(()) => break collector.lend(),
                Err(error) if error.is_worth_retrying() => drop(collector),
                Err(_) => fatal!("GC_stop_world_external: the world cannot be stopped"),
            }
            locks::let_others_in();
        }
    }

    fn GC_start_world_external() {
        let _uncancellable = Uncancellable::begin();
        if let Some(mut collector) = take_back_lock() {
            world::restart(&mut collector);
        }
    }

    fn GC_try_to_collect(calls_off: hook!(() -> c_int)) -> c_int {
        // SAFETY: the contract of `GC_stop_func`.
        let is_called_off = knobs::is_collection_disabled() || calls_off.is_some_and(|hook| unsafe { hook() } != 0);
        (!is_called_off && collect()).into()
    }
}

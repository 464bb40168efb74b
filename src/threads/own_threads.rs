//! The marker threads, which a stop of every thread in the process must pass over.

use core::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};
use core::time::Duration;

use crate::os::process::{self, Tid};
use crate::os::{procfs, sync};

/// How many there can be. Each has a number below this.
pub const MOST: usize = 16;

/// The id of each that exists, or zero. They come and go without the collector's lock.
static TIDS: [AtomicI32; MOST] = [const { AtomicI32::new(0) }; MOST];
static IS_STOP_UNDER_WAY: AtomicBool = AtomicBool::new(false);

/// Declares the caller to be the marker thread with this number.
pub fn enter(number: usize) {
    TIDS[number].store(process::tid(), SeqCst);
}

/// Makes the caller an ordinary thread again, so that it may exit. Exiting can unmap cached
/// stacks, so it waits for the end of any stop that has passed over it.
pub fn leave(number: usize) {
    TIDS[number].store(0, SeqCst);
    while IS_STOP_UNDER_WAY.load(SeqCst) {
        sync::sleep(Duration::from_millis(1));
    }
}

pub(super) fn begin_stop() {
    IS_STOP_UNDER_WAY.store(true, SeqCst);
}

pub(super) fn end_stop() {
    IS_STOP_UNDER_WAY.store(false, SeqCst);
}

pub(super) fn tids() -> impl Iterator<Item = Tid> {
    TIDS.iter().map(|tid| tid.load(SeqCst)).filter(|&tid| tid != 0)
}

/// At most this many threads run the program's code.
pub fn count_others() -> Option<usize> {
    // Counted before and after, since one may come or go in between.
    let before = tids().count();
    let all = procfs::thread_count()?;
    all.checked_sub(before.min(tids().count()))
}

/// Whether the caller is the only thread that runs the program's code.
pub fn caller_is_alone() -> bool {
    process::never_threaded() || count_others() == Some(1)
}

/// In the child of a fork.
pub fn forget_all() {
    for tid in &TIDS {
        tid.store(0, SeqCst);
    }
}

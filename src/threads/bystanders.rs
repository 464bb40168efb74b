//! The collector's own threads, which a stop of every thread in the process must pass over.

use core::sync::atomic::{AtomicBool, AtomicI32, Ordering::SeqCst};
use core::time::Duration;

use crate::os::process::{self, Tid};
use crate::os::sync;

pub const SEATS: usize = 16;

static SEATED: [AtomicI32; SEATS] = [const { AtomicI32::new(0) }; SEATS];
static ARE_HELD: AtomicBool = AtomicBool::new(false);

pub fn sit(seat: usize) {
    SEATED[seat].store(process::tid(), SeqCst);
}

/// Makes the caller an ordinary thread again, so that it may exit. Exiting can unmap cached
/// stacks, so it waits for the end of any stop that has passed over it.
pub fn leave(seat: usize) {
    SEATED[seat].store(0, SeqCst);
    while ARE_HELD.load(SeqCst) {
        sync::sleep(Duration::from_millis(1));
    }
}

pub(super) fn hold(held: bool) {
    ARE_HELD.store(held, SeqCst);
}

pub(super) fn tids() -> impl Iterator<Item = Tid> {
    SEATED.iter().map(|seat| seat.load(SeqCst)).filter(|&tid| tid != 0)
}

/// Whether the caller is the only thread that runs the program's code.
pub fn caller_is_alone() -> bool {
    // Counted before and after, since one may come or go in between.
    let seated = tids().count();
    process::never_threaded()
        || crate::os::procfs::thread_count().is_some_and(|threads| threads == 1 + seated.min(tids().count()))
}

/// In the child of a fork.
pub fn forget_all() {
    SEATED.iter().for_each(|seat| seat.store(0, SeqCst));
}

//! Sharing the locks with `fork`.
//!
//! A fork takes the collector's lock but not the loader's, whose holder may be waiting for anything.
//! The child frees that one instead.

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use core::time::Duration;

use crate::os::{identity, loader, process, sync};
use crate::variant::VARIANT;

/// How many threads are forking. They count themselves before they have the collector's lock.
static FORKS: AtomicU32 = AtomicU32::new(0);

/// As `malloc` we are called with a stream locked, and `fflush(NULL)` waits for that stream with
/// the list of streams locked. So that lock, which `fork` takes later, has to come before ours.
const LOCKS_STREAMS: bool = VARIANT.is_called_by_stdio;

/// Keeps a thread that collects in a loop from starving a fork. It does not wait for long, since
/// the fork may be waiting on that very thread.
pub(super) fn give_way() {
    const COURTESY: Duration = Duration::from_millis(50);
    const POLL: Duration = Duration::from_micros(200);
    let mut waited = Duration::ZERO;
    while FORKS.load(Relaxed) > 0 && waited < COURTESY {
        sync::sleep(POLL);
        waited += POLL;
    }
}

pub fn begin() {
    if LOCKS_STREAMS {
        process::lock_streams();
    }
    FORKS.fetch_add(1, Relaxed);
}

pub fn end_in_parent() {
    FORKS.fetch_sub(1, Relaxed);
    if LOCKS_STREAMS {
        process::unlock_streams();
    }
}

pub fn end_in_child() {
    FORKS.store(0, Relaxed);
    if LOCKS_STREAMS {
        process::reset_streams_lock();
    }
    loader::recover_in_child();
    identity::note_fork();
}

//! Keeping forks and collections apart.
//!
//! A collection holds the loader's lock, even while it waits for the collector's, and a child
//! forked meanwhile could never take it. So forks wait until no collection is in the loader. This
//! cannot be a plain lock: a thread may already hold the loader's when it comes to collect.

use core::sync::atomic::{AtomicU32, Ordering::SeqCst};
use core::time::Duration;

use crate::os::loader::Modules;
use crate::os::sync;

/// How many collections are in the loader, or [`FORKING`].
static GATE: AtomicU32 = AtomicU32::new(0);
const FORKING: u32 = u32::MAX;
static WAITING_FORKS: AtomicU32 = AtomicU32::new(0);

/// How long a collection stands back for a fork, which may be waiting on that very thread.
const COURTESY: Duration = Duration::from_millis(50);
const POLL: Duration = Duration::from_micros(200);

/// Runs `work` with the loader's lock, and with no fork under way.
pub fn with_modules<T>(work: impl FnOnce(&Modules) -> T) -> T {
    let mut waited = Duration::ZERO;
    let enter = |count| (count != FORKING).then(|| count + 1);
    while (WAITING_FORKS.load(SeqCst) > 0 && waited < COURTESY) || GATE.fetch_update(SeqCst, SeqCst, enter).is_err() {
        sync::sleep(POLL);
        waited += POLL;
    }
    let result = Modules::hold(work);
    GATE.fetch_sub(1, SeqCst);
    result
}

pub fn begin() {
    WAITING_FORKS.fetch_add(1, SeqCst);
    while GATE.compare_exchange(0, FORKING, SeqCst, SeqCst).is_err() {
        sync::sleep(POLL);
    }
    WAITING_FORKS.fetch_sub(1, SeqCst);
}

pub fn end(in_child: bool) {
    if in_child {
        WAITING_FORKS.store(0, SeqCst);
    }
    GATE.store(0, SeqCst);
}

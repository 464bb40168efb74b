//! Taking the two locks that a stop needs: the collector's and the loader's.
//!
//! No order between them is safe. A thread may allocate inside `dl_iterate_phdr`, and a profiler's
//! signal handler may call that function on a thread that is allocating. So the loader's lock is
//! only tried, and if it is busy the collector's is given up for a moment.

use core::time::Duration;

use super::fork;
use crate::os::loader::Modules;
use crate::os::loader_lock::{self, LoaderBusy};
use crate::os::sync;

const FIRST_PAUSE: Duration = Duration::from_micros(100);
const LONGEST_PAUSE: Duration = Duration::from_millis(2);

/// Call with neither lock, between two tries at a stop.
pub fn let_others_in() {
    sync::sleep(LONGEST_PAUSE);
}

/// Runs `work` with what `lock` returns and with the loader's lock. Gives up once it has paused
/// for `patience` in all: the holder may be waiting for the caller.
pub fn with_both<G, T>(
    lock: impl Fn() -> G,
    patience: Duration,
    work: impl FnOnce(G, &Modules) -> T,
) -> Result<T, LoaderBusy> {
    fork::give_way();
    if !loader_lock::is_found() {
        return Ok(Modules::hold(|modules| work(lock(), modules)));
    }
    let mut waited = Duration::ZERO;
    loop {
        let guard = lock();
        if let Ok(modules) = Modules::try_hold() {
            return Ok(work(guard, &modules));
        }
        drop(guard);
        if waited >= patience {
            return Err(LoaderBusy);
        }
        let pause = waited.clamp(FIRST_PAUSE, LONGEST_PAUSE);
        sync::sleep(pause);
        waited += pause;
    }
}

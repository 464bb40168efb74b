//! The total time of collections, which hooks and signal handlers may ask for without the lock.

use core::ffi::c_ulong;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::os::sync;

/// All times are in microseconds. Only the holder of the collector's lock starts or stops it.
pub struct Stopwatch {
    started_at: AtomicU64,
    total: AtomicU64,
    /// The total when the program began to measure.
    baseline: AtomicU64,
}

pub static STOPWATCH: Stopwatch =
    Stopwatch { started_at: AtomicU64::new(0), total: AtomicU64::new(0), baseline: AtomicU64::new(u64::MAX) };

fn now() -> u64 {
    sync::now().as_micros() as u64
}

impl Stopwatch {
    pub fn start(&self) {
        self.started_at.store(now(), Relaxed);
    }

    pub fn stop(&self) {
        let elapsed = now() - self.started_at.load(Relaxed);
        self.total.store(self.total.load(Relaxed) + elapsed, Relaxed);
    }
}

export! {
    fn GC_start_performance_measurement() { STOPWATCH.baseline.fetch_min(STOPWATCH.total.load(Relaxed), Relaxed); }

    fn GC_get_full_gc_total_time() -> c_ulong {
        (STOPWATCH.total.load(Relaxed).saturating_sub(STOPWATCH.baseline.load(Relaxed)) / 1000) as c_ulong
    }
}

//! The processors and the memory that the collector may use.

use core::time::Duration;

use crate::heap::Heap;
use crate::mark::marker_threads::MOST_MARKERS;
use crate::os::{limits, procfs, sync};
use crate::policy::pacing;

/// How long a reading of the control group's limit is trusted.
const LIMIT_LIFE: Duration = Duration::from_secs(1);

/// What the kernel has said, which is slow to ask.
pub struct Resources {
    markers: Option<usize>,
    memory_limit: Option<usize>,
    limit_read_at: Option<Duration>,
}

impl Resources {
    pub(super) const fn new() -> Resources {
        Resources { markers: None, memory_limit: None, limit_read_at: None }
    }

    /// How many threads may mark, the collecting one among them.
    pub fn markers(&mut self) -> usize {
        *self.markers.get_or_insert_with(|| limits::processors().min(MOST_MARKERS))
    }

    /// Zero means as many as there are processors.
    pub fn set_markers(&mut self, count: usize) {
        self.markers = (count > 0).then_some(count.min(MOST_MARKERS));
    }

    /// How far the process is from its control group's memory limit, if it has one.
    pub(super) fn headroom(&mut self, heap: &Heap) -> Option<usize> {
        // A small program never asks.
        if heap.size <= pacing::LEAST_THRESHOLD {
            return None;
        }
        let now = sync::now();
        if self.limit_read_at.is_none_or(|read_at| now - read_at >= LIMIT_LIFE) {
            self.memory_limit = limits::memory();
            self.limit_read_at = Some(now);
        }
        let limit = self.memory_limit?;
        Some(pacing::headroom(limit, procfs::resident_bytes().unwrap_or(heap.size - heap.returned)))
    }
}

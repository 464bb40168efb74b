//! The processors and the memory that the collector may use.

use core::time::Duration;

use crate::heap::Heap;
use crate::mark::marker_threads::{self, MOST_MARKERS};
use crate::os::{limits, procfs, sync};
use crate::policy::pacing;
use crate::threads::Registry;

/// How long it is trusted that no control group limits memory.
const LIMIT_LIFE: Duration = Duration::from_secs(1);

/// What the kernel has said, which is slow to ask.
pub struct Resources {
    markers: Option<usize>,
    /// Whether the program or its user has said how many markers there are.
    are_markers_chosen: bool,
    found_unlimited_at: Option<Duration>,
}

impl Resources {
    pub(super) const fn new() -> Resources {
        Resources { markers: None, are_markers_chosen: false, found_unlimited_at: None }
    }

    /// How many threads may mark, the collecting one among them.
    pub fn markers(&mut self) -> usize {
        *self.markers.get_or_insert_with(|| limits::processors().min(MOST_MARKERS))
    }

    /// The same, but no more than there are now if a sandbox might kill for a thread that no one asked for.
    pub(super) fn markers_allowed(&mut self, threads: &Registry) -> usize {
        let present = marker_threads::count() + 1;
        let needs_none = self.markers.is_some_and(|markers| markers <= present);
        if self.are_markers_chosen || needs_none || threads.may_add_threads() { self.markers() } else { present }
    }

    /// Zero means as many as there are processors.
    pub fn set_markers(&mut self, count: usize) {
        self.are_markers_chosen = count > 0;
        self.markers = (count > 0).then_some(count.min(MOST_MARKERS));
    }

    /// How much more memory the process may take under its control groups' limits, if there are any.
    pub(super) fn headroom(&mut self, heap: &Heap) -> Option<usize> {
        // A small program never asks.
        if heap.size <= pacing::LEAST_THRESHOLD {
            return None;
        }
        let now = sync::now();
        if self.found_unlimited_at.is_some_and(|then| now - then < LIMIT_LIFE) {
            return None;
        }
        let mut least: Option<usize> = None;
        limits::for_each_memory_group(|group| {
            let own = procfs::resident_bytes().unwrap_or(heap.size - heap.returned);
            let used = group.used.unwrap_or(own);
            let share = pacing::fair_share(pacing::headroom(group.limit, used), own, used);
            least = Some(least.map_or(share, |least| least.min(share)));
        });
        self.found_unlimited_at = least.is_none().then_some(now);
        least
    }
}

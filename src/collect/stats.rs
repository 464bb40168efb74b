//! Figures that the holder of the collector's lock publishes, and anyone reads without it.

use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use core::time::Duration;

use crate::heap::{Amount, Heap};
use crate::policy::Tally;
use crate::threads::Thread;

/// Stored negated: a size that lay among the roots as it is could pass for a low address.
pub struct Figure(AtomicU64);

impl Figure {
    const fn new() -> Figure {
        Figure(AtomicU64::new(0))
    }

    pub fn wide(&self) -> u64 {
        self.0.load(Relaxed).wrapping_neg()
    }

    /// Wraps where a word is too short.
    pub fn get(&self) -> usize {
        self.wide() as usize
    }

    fn set_wide(&self, value: u64) {
        self.0.store(value.wrapping_neg(), Relaxed);
    }

    pub(super) fn set(&self, value: usize) {
        self.set_wide(value as u64);
    }

    pub(super) fn add(&self, value: u64) {
        self.set_wide(self.wide().wrapping_add(value));
    }

    fn add_without_lock(&self, value: u64) {
        self.0.fetch_sub(value, Relaxed);
    }
}

/// Those whose marking has ended.
pub static COLLECTIONS: Figure = Figure::new();
/// All that was obtained from the kernel, and the part of it that has gone back.
pub static HEAP_BYTES: Figure = Figure::new();
pub static RETURNED_BYTES: Figure = Figure::new();
/// In blocks that are not on the free list.
pub static BLOCK_BYTES: Figure = Figure::new();
pub static THRESHOLD_BYTES: Figure = Figure::new();
pub static READY_FINALIZERS: Figure = Figure::new();
static ALLOCATED_BYTES: Figure = Figure::new();
static FREED_BYTES: Figure = Figure::new();

/// As of the end of the last collection.
pub static LIVE_BYTES: Figure = Figure::new();
pub static LIVE_OBJECTS: Figure = Figure::new();
pub static DEAD_OBJECTS: Figure = Figure::new();
pub static DEAD_BYTES: Figure = Figure::new();
pub static DEAD_BYTES_EARLIER: Figure = Figure::new();
pub static ALLOCATED_BYTES_THEN: Figure = Figure::new();
pub static FREED_BYTES_THEN: Figure = Figure::new();

pub static PAUSES: Figure = Figure::new();
pub static TOTAL_PAUSE_NANOS: Figure = Figure::new();
pub static LONGEST_PAUSE_NANOS: Figure = Figure::new();
/// How many pauses took each length, in eight steps to each doubling.
static HISTOGRAM: [Figure; 8 * 40] = [const { Figure::new() }; 8 * 40];

/// Memory that the program hands out by itself, and asks to have counted. Any thread adds to it.
pub struct Foreign {
    allocated: Figure,
    freed: Figure,
    /// Allocated less freed, since the last collection.
    growth: Figure,
}

pub static FOREIGN: Foreign = Foreign { allocated: Figure::new(), freed: Figure::new(), growth: Figure::new() };

impl Foreign {
    pub fn count_allocated(&self, bytes: usize) {
        self.allocated.add_without_lock(bytes as u64);
        self.growth.add_without_lock(bytes as u64);
    }

    pub fn count_freed(&self, bytes: usize) {
        self.freed.add_without_lock(bytes as u64);
        self.growth.add_without_lock((bytes as u64).wrapping_neg());
    }

    /// How much nearer it has brought the next collection.
    pub(super) fn growth(&self) -> usize {
        (self.growth.wide() as i64).clamp(0, isize::MAX as i64) as usize
    }
}

/// Bytes ever allocated. The caller's own share is exact; other threads' may be a block off.
pub fn allocated_bytes() -> usize {
    let uncounted = Thread::current().map_or(0, |thread| thread.mutator.uncounted_bytes());
    ALLOCATED_BYTES.get().wrapping_add(uncounted).wrapping_add(FOREIGN.allocated.get())
}

/// Bytes ever freed by the program, but for those in other threads' caches.
pub fn freed_bytes() -> usize {
    let cached = Thread::current().map_or(0, |thread| thread.mutator.cached_bytes());
    FREED_BYTES.get().wrapping_add(cached).wrapping_add(FOREIGN.freed.get())
}

pub(super) fn publish(heap: &Heap, threshold: usize) {
    HEAP_BYTES.set(heap.size);
    RETURNED_BYTES.set(heap.returned);
    BLOCK_BYTES.set(heap.taken);
    THRESHOLD_BYTES.set(threshold);
    ALLOCATED_BYTES.set_wide(heap.allocated);
    FREED_BYTES.set_wide(heap.freed);
}

/// The tally counts `reserved` cells and `doomed` objects as live, and so many objects as freed that
/// the collection before has counted as dead.
pub(super) fn count_collection(heap: &Heap, tally: Tally, reserved: Amount, doomed: Amount, counted_before: usize) {
    LIVE_BYTES.set((tally.scanned_bytes + tally.leaf_bytes).saturating_sub(reserved.bytes + doomed.bytes));
    LIVE_OBJECTS.set(tally.live_objects.saturating_sub(reserved.objects + doomed.objects));
    DEAD_OBJECTS.set((tally.freed_objects + doomed.objects).saturating_sub(counted_before));
    DEAD_BYTES_EARLIER.add(DEAD_BYTES.wide());
    DEAD_BYTES.set(tally.freed_bytes);
    ALLOCATED_BYTES_THEN.set_wide(heap.allocated.wrapping_add(FOREIGN.allocated.wide()));
    FREED_BYTES_THEN.set_wide(heap.freed.wrapping_add(FOREIGN.freed.wide()));
    FOREIGN.growth.set(0);
}

fn bucket_of(nanos: u64) -> usize {
    let shift = (nanos | 8).ilog2() - 3;
    ((u64::from(shift) * 8 + (nanos >> shift)) as usize).min(HISTOGRAM.len() - 1)
}

fn longest_in(bucket: usize) -> u64 {
    let shift = (bucket / 8).saturating_sub(1);
    (((bucket - shift * 8 + 1) as u64) << shift) - 1
}

pub(super) fn count_pause(pause: Duration) {
    let nanos = pause.as_nanos() as u64;
    HISTOGRAM[bucket_of(nanos)].add(1);
    PAUSES.add(1);
    TOTAL_PAUSE_NANOS.add(nanos);
    LONGEST_PAUSE_NANOS.set_wide(LONGEST_PAUSE_NANOS.wide().max(nanos));
}

/// A length that `percent` of the pauses did not exceed.
pub fn pause_percentile(percent: u64) -> u64 {
    let (wanted, mut seen) = ((PAUSES.wide() * percent).div_ceil(100), 0);
    let bucket = HISTOGRAM.iter().position(|count| {
        seen += count.wide();
        seen >= wanted
    });
    bucket.map_or(u64::MAX, longest_in).min(LONGEST_PAUSE_NANOS.wide())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_overstates_by_at_most_an_eighth() {
        for nanos in (0..2000).chain((11..40).map(|shift| 1 << shift)).chain([999_999, 123_456_789]) {
            assert!((nanos..=nanos + nanos / 8).contains(&longest_in(bucket_of(nanos))), "{nanos}");
        }
    }
}

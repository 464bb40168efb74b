//! When to collect. A collection costs about as much as there is to scan, so the program may
//! allocate in proportion to that before the next one.

use core::time::Duration;

use super::host::host;
use super::options::options;
use super::record::{Reason, Record};
use super::{COLLECTOR, Collector};
use crate::heap::{Heap, Tally};
use crate::mark::crew;
use crate::os::{limits, procfs, sync};

/// Below this, the fixed costs of a collection would dominate.
pub(super) const LEAST_THRESHOLD: usize = 4 << 20;
/// Near a memory limit, the threshold goes down to this.
const DESPERATE_THRESHOLD: usize = 512 << 10;
/// Stopping a thread costs about as much as scanning this.
pub(super) const THREAD_COST: usize = 64 << 10;
/// Marking this much takes long enough to pay for waking a thread.
const LONG_MARKING: usize = 3 << 20;
/// How long a reading of the control group's limit is trusted.
const LIMIT_LIFE: Duration = Duration::from_secs(1);

pub(super) struct Pacer {
    /// The heap's used bytes after the last collection, and how many more start the next.
    pub base: usize,
    pub threshold: usize,
    /// The part of the threshold for which the heap may grow.
    earned: usize,
    /// The live bytes that the last collection scanned.
    pub scanned: usize,
    /// A heap that the program has asked for, and that may fill before any collection.
    granted: usize,
    pub is_near_limit: bool,
    limit: Option<(Option<usize>, Duration)>,
    allocations: usize,
    /// How many threads may mark, once that is known.
    markers: Option<usize>,
}

/// How much allocation `idle` bytes of free pages can take. Some are gaps that nothing will fit.
pub(super) fn usable(idle: usize) -> usize {
    idle / 4 * 3
}

impl Pacer {
    pub const fn new() -> Pacer {
        Pacer {
            base: 0,
            threshold: LEAST_THRESHOLD,
            earned: LEAST_THRESHOLD,
            scanned: 0,
            granted: 0,
            is_near_limit: false,
            limit: None,
            allocations: 0,
            markers: None,
        }
    }

    pub fn is_due(&self, used: usize) -> bool {
        used.saturating_sub(self.base) >= self.threshold.max(host().policy().least_threshold)
    }

    pub fn expects_long_marking(&self, used: usize) -> bool {
        self.scanned + used.saturating_sub(self.base + 2 * LEAST_THRESHOLD) >= LONG_MARKING
    }

    /// For how many full collections a free page keeps its memory.
    pub fn patience(&self, cycle: &Record) -> Option<u8> {
        (!cycle.is_minor).then_some(match cycle.reason {
            _ if self.is_near_limit => 0,
            Reason::Shrinking => 0,
            Reason::Requested => 1,
            Reason::Due | Reason::Stress | Reason::Exhausted => 4,
        })
    }

    /// Sets the threshold after a collection.
    pub fn plan(&mut self, heap: &Heap, tally: Tally, cycle: &Record, threads: usize) {
        // What is kept only for its last callbacks will be gone next time.
        let dead = cycle.for_finalizers + cycle.for_destructors.bytes;
        self.scanned = tally.scanned_bytes.saturating_sub(dead);
        let leaf = tally.leaf_bytes.saturating_sub(dead.saturating_sub(tally.scanned_bytes));
        let cost = 2 * self.scanned as u64 + leaf as u64 / 2 + (cycle.root_bytes + threads * THREAD_COST) as u64;
        let earned = usize::try_from(cost * 11 / 10 / host().policy().divisor.max(1) as u64).unwrap_or(usize::MAX);
        // Memory that the process holds anyway is free to use, but less of it each time.
        let fading = if cycle.reason == Reason::Due { self.threshold / 4 * 3 } else { 0 };
        let spare = usable(tally.idle_bytes).min(fading.max(earned.saturating_mul(2)));
        self.earned = earned.saturating_add(LEAST_THRESHOLD / 2).max(LEAST_THRESHOLD);
        (self.base, self.threshold) = (heap.used, self.earned.max(spare));
        self.apply_bounds(heap, tally.idle_bytes);
    }

    /// The program has asked for the heap's present size.
    pub fn keep_size(&mut self, heap: &Heap) {
        self.granted = heap.size;
        self.apply_bounds(heap, 0);
    }

    fn apply_bounds(&mut self, heap: &Heap, idle: usize) {
        self.threshold = self.threshold.max((self.granted - self.granted / 16).saturating_sub(self.base));
        let headroom = (heap.size > LEAST_THRESHOLD).then(|| self.headroom(heap)).flatten();
        let allowed =
            headroom.map_or(usize::MAX, |headroom| (headroom.saturating_add(idle) / 2).max(DESPERATE_THRESHOLD));
        self.is_near_limit = allowed < self.threshold;
        self.threshold = self.threshold.min(allowed);
    }

    /// How far the process is from its control group's limit, less a tenth for the kernel's needs.
    fn headroom(&mut self, heap: &Heap) -> Option<usize> {
        let now = sync::now();
        let fresh = self.limit.filter(|&(_, read_at)| now - read_at < LIMIT_LIFE);
        let limit = self.limit.insert(fresh.unwrap_or_else(|| (limits::memory(), now))).0?;
        Some((limit - limit / 10).saturating_sub(procfs::resident_bytes().unwrap_or(heap.size - heap.returned)))
    }

    /// The world could not be stopped, and trying is slow.
    pub fn postpone(&mut self, used: usize) {
        self.earned = used.max(LEAST_THRESHOLD);
        (self.base, self.threshold) = (used, self.earned);
    }
}

impl Collector {
    /// Called before each allocation that takes the lock. Does a share of any concurrent work,
    /// and says whether the world should stop.
    pub(super) fn pace(&mut self, bytes: usize) -> Option<Reason> {
        let policy = host().policy();
        if COLLECTOR.is_lent() {
            return None;
        }
        if policy.is_disabled {
            self.abandon_if_hopeless();
            return None;
        }
        self.pacer.allocations += 1;
        if self.pacer.allocations == options().stress {
            self.pacer.allocations = 0;
            return Some(Reason::Stress);
        }
        // The rest of the threshold counted on free memory, which may be in pieces of no use.
        if !self.is_mid_cycle() && !self.heap.has_room_for(bytes) {
            self.pacer.threshold = self.pacer.threshold.min(self.pacer.earned);
        }
        let needs_stop = match self.concurrent.is_enabled() {
            true => self.keep_pace(bytes, !policy.is_manual),
            false => !policy.is_manual && self.pacer.is_due(self.heap.used),
        };
        needs_stop.then_some(Reason::Due)
    }

    /// How many threads may mark, the collecting one among them.
    pub fn markers(&mut self) -> usize {
        *self.pacer.markers.get_or_insert_with(|| limits::processors().min(crew::MOST_MARKERS))
    }

    /// Zero means as many as there are processors.
    pub fn set_markers(&mut self, count: usize) {
        self.pacer.markers = (count > 0).then_some(count.min(crew::MOST_MARKERS));
    }
}

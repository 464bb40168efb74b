//! Collecting before the threshold is reached. The rules are in [`crate::policy::triggers`].

use core::time::Duration;

use super::host::host;
use super::{Collector, external, stats};
use crate::heap::Heap;
use crate::os::sync;
use crate::policy::pacing::Pacer;
use crate::policy::triggers::{FinalizerCharge, Staleness, counted_charge};
use crate::threads::Thread;

pub(super) struct Triggers {
    finalizers: FinalizerCharge,
    staleness: Staleness,
    /// Free bytes that held memory after the last collection.
    idle: usize,
    /// The clock has asked for a collection that has not begun.
    is_overdue: bool,
}

impl Triggers {
    pub const fn new() -> Triggers {
        Triggers { finalizers: FinalizerCharge::new(), staleness: Staleness::new(), idle: 0, is_overdue: false }
    }

    /// The bytes that count as allocated beside the heap's own.
    pub fn charge(&self, pacer: &Pacer) -> usize {
        counted_charge(self.finalizers.bytes(), pacer.threshold()).saturating_add(external::charge(pacer))
    }

    /// Whether the charge alone has used up the threshold, so that a collection cannot wait for a marker thread.
    pub fn is_urgent(&self, pacer: &Pacer) -> bool {
        self.charge(pacer) >= pacer.threshold()
    }

    pub fn is_overdue(&self) -> bool {
        self.is_overdue
    }

    /// Call between collections, as the program allocates. Says whether a full collection has become overdue.
    pub fn look_at_clock(&mut self, heap: &Heap, pacer: &Pacer) -> bool {
        let is_worthwhile = self.staleness.is_worth_checking(heap.taken + self.idle, heap.allocated, pacer.threshold());
        if !is_worthwhile || pacer.is_granted(heap.used) || !self.staleness.is_stale(sync::now()) {
            return false;
        }
        // If the world cannot be stopped, the clock should not ask again at once.
        self.staleness.refresh(sync::now(), Duration::ZERO, heap.allocated);
        self.is_overdue = true;
        true
    }

    /// A collection begins. Says whether it is the first full one for so long that all free memory should go back.
    pub fn take_staleness(&mut self) -> bool {
        core::mem::take(&mut self.is_overdue) || self.staleness.is_stale(sync::now())
    }

    /// Marking has ended.
    pub fn settle_finalizers(&mut self) {
        self.finalizers.settle(stats::READY_FINALIZERS.get());
    }

    /// A full collection has ended, having stopped the world for `pause`.
    pub fn refresh(&mut self, heap: &Heap, pause: Duration, idle: usize) {
        self.staleness.refresh(sync::now(), pause, heap.allocated);
        self.idle = idle;
    }
}

/// Counts a new finalizer as `bytes` of allocation.
pub fn charge_for_finalizer(collector: &mut Collector, bytes: usize) {
    collector.triggers.finalizers.add(bytes);
    hasten_if_due(collector);
}

/// Call when the charge has grown.
pub fn hasten_if_due(collector: &mut Collector) {
    if collector.triggers.is_urgent(&collector.pacer) || (collector.wants_collection() && !collector.is_mid_cycle()) {
        hasten(collector);
    }
}

/// Lets a buffer of `bytes` put off the next collection, because the program has freed it to no effect.
#[cfg_attr(not(feature = "malloc"), allow(dead_code))]
pub fn excuse_buffer(collector: &mut Collector, bytes: usize) {
    collector.pacer.excuse(bytes);
}

/// Has the caller's next allocation take the lock, where it finds that a collection is due.
pub fn hasten(collector: &mut Collector) {
    let knobs = host().knobs();
    if let Some(thread) = Thread::active().filter(|_| !knobs.is_disabled && !knobs.is_manual) {
        collector.heap.retire(&thread.mutator);
    }
}

//! The total of the memory that objects own outside the heap. Any thread changes it, with no lock.
//!
//! What it means for pacing is for [`crate::policy::external`] to say. A race between a change and a
//! collection can leave a floor a little off, which only moves the next collection.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::policy::external;
use crate::policy::generations::Extent;
use crate::policy::pacing::Pacer;

static TOTAL: AtomicUsize = AtomicUsize::new(0);
/// The least that the total has been since the last collection, and since the last full one.
static FLOOR: AtomicUsize = AtomicUsize::new(0);
static FLOOR_AFTER_FULL: AtomicUsize = AtomicUsize::new(0);

/// More was to be removed than the total, which was this.
pub struct Overdrawn(pub usize);

pub fn total() -> usize {
    TOTAL.load(Relaxed)
}

/// Applies `change` to the total, and returns what it was before.
fn update(change: impl Fn(usize) -> usize) -> usize {
    let (Ok(before) | Err(before)) = TOTAL.fetch_update(Relaxed, Relaxed, |total| Some(change(total)));
    before
}

/// Says whether the total has grown enough for the caller to take the lock and ask the pacer.
pub fn add(bytes: usize) -> bool {
    const STEP: usize = 256 << 10;
    let before = update(|total| total.saturating_add(bytes));
    let floor = FLOOR.load(Relaxed);
    before.saturating_add(bytes).saturating_sub(floor) / STEP != before.saturating_sub(floor) / STEP
}

pub fn remove(bytes: usize) -> Result<(), Overdrawn> {
    let before = update(|total| total.saturating_sub(bytes));
    let after = before.saturating_sub(bytes);
    for floor in [&FLOOR, &FLOOR_AFTER_FULL] {
        if after < floor.load(Relaxed) {
            floor.fetch_min(after, Relaxed);
        }
    }
    if bytes > before { Err(Overdrawn(before)) } else { Ok(()) }
}

/// The allocation that its growth counts as.
pub(super) fn charge(pacer: &Pacer) -> usize {
    let floor = FLOOR.load(Relaxed);
    match total().saturating_sub(floor) {
        0 => 0,
        growth => external::charge(growth, floor, pacer.threshold()),
    }
}

pub(super) fn needs_full_collection(pacer: &Pacer) -> bool {
    external::needs_full_collection(FLOOR.load(Relaxed), FLOOR_AFTER_FULL.load(Relaxed), pacer.scanned())
}

/// Marking has ended. The floors sink from here as destructors run.
pub(super) fn settle(extent: Extent) {
    FLOOR.store(total(), Relaxed);
    if extent != Extent::Minor {
        FLOOR_AFTER_FULL.store(total(), Relaxed);
    }
}

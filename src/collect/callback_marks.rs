//! Marks that the program's callbacks read and change in the middle of a collection.
//!
//! A callback cannot be handed the collector, which its caller is using. So this state is static.
//! Only the holder of the collector's lock touches it.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::is_locked_by_caller;
use super::record::Record;
use crate::heap::Object;
use crate::policy::generations::Extent;

struct State {
    /// The world is stopped, and marking is under way.
    is_open: AtomicBool,
    /// It is not yet known which objects are reachable.
    is_tracing: AtomicBool,
    is_minor: AtomicBool,
    has_earlier_marks: AtomicBool,
    /// What callbacks have done in this collection. Reads count only while it is tracing.
    has_changes: AtomicBool,
    has_cleared: AtomicBool,
    has_reads: AtomicBool,
}

static STATE: State = State {
    is_open: AtomicBool::new(false),
    is_tracing: AtomicBool::new(false),
    is_minor: AtomicBool::new(false),
    has_earlier_marks: AtomicBool::new(false),
    has_changes: AtomicBool::new(false),
    has_cleared: AtomicBool::new(false),
    has_reads: AtomicBool::new(false),
};

/// A collection begins.
pub(super) fn reset() {
    STATE.has_changes.store(false, Relaxed);
    STATE.has_cleared.store(false, Relaxed);
    STATE.has_reads.store(false, Relaxed);
}

/// Callbacks may use the marks from now on.
pub(super) fn open(cycle: &Record) {
    STATE.is_open.store(true, Relaxed);
    STATE.is_tracing.store(true, Relaxed);
    STATE.is_minor.store(cycle.extent == Extent::Minor, Relaxed);
    STATE.has_earlier_marks.store(cycle.has_earlier_marks(), Relaxed);
}

/// The reachable objects are marked, so asking about a mark misleads no one from now on.
pub(super) fn end_tracing() {
    STATE.is_tracing.store(false, Relaxed);
}

/// The world is about to restart.
pub(super) fn close() {
    STATE.is_open.store(false, Relaxed);
}

/// Whether a callback has changed a mark in this collection.
pub(super) fn have_changed() -> bool {
    STATE.has_changes.load(Relaxed)
}

pub(super) fn have_been_cleared() -> bool {
    STATE.has_cleared.load(Relaxed)
}

/// Whether a callback has asked about a mark while reporting pointers. It may take an object that is marked
/// for one that it has dealt with, which holds only if the program has not run since.
pub(super) fn have_guided_tracing() -> bool {
    STATE.has_reads.load(Relaxed)
}

/// Whether the caller is a callback of a collection that is marking.
pub fn caller_is_marking() -> bool {
    STATE.is_open.load(Relaxed) && is_locked_by_caller()
}

/// What the program is told about a mark: this collection's in a callback, and otherwise the last one's.
pub fn is_marked(object: Object) -> bool {
    if !caller_is_marking() {
        return object.survived();
    }
    if STATE.is_tracing.load(Relaxed) {
        STATE.has_reads.store(true, Relaxed);
    }
    object.survives()
}

/// Marks an object, without tracing it, for a caller that [`caller_is_marking`].
pub fn set(object: Object) {
    STATE.has_changes.store(true, Relaxed);
    object.mark();
}

/// Clears a mark for a caller that [`caller_is_marking`].
pub fn clear(object: Object) {
    STATE.has_changes.store(true, Relaxed);
    // What points to the object may have been traced before this stop, and would not mark it again.
    let is_traced_in_part = STATE.is_tracing.load(Relaxed) && STATE.has_earlier_marks.load(Relaxed);
    if !STATE.is_minor.load(Relaxed) && !is_traced_in_part {
        STATE.has_cleared.store(true, Relaxed);
        object.whiten(false);
    }
}

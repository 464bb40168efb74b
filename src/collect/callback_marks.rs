//! Marks that the program's callbacks read and change in the middle of a collection.
//!
//! A callback cannot be handed the collector, which its caller is using. So this state is static.
//! Only the holder of the collector's lock touches it.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::is_locked_by_caller;
use crate::heap::Object;
use crate::policy::generations::Extent;

struct State {
    /// The world is stopped, and marking is under way.
    is_open: AtomicBool,
    is_minor: AtomicBool,
    has_changes: AtomicBool,
}

static STATE: State =
    State { is_open: AtomicBool::new(false), is_minor: AtomicBool::new(false), has_changes: AtomicBool::new(false) };

/// Callbacks may use the marks from now on.
pub(super) fn open(extent: Extent) {
    STATE.is_open.store(true, Relaxed);
    STATE.is_minor.store(extent == Extent::Minor, Relaxed);
}

/// The world is about to restart, with marking unfinished.
pub(super) fn close() {
    STATE.is_open.store(false, Relaxed);
}

/// Marking has ended. Says whether a callback changed any mark.
pub(super) fn finish() -> bool {
    close();
    STATE.has_changes.swap(false, Relaxed)
}

/// Whether a callback has changed a mark in this collection.
pub(super) fn have_changed() -> bool {
    STATE.has_changes.load(Relaxed)
}

/// Whether the caller is a callback of a collection that is marking.
pub fn caller_is_marking() -> bool {
    STATE.is_open.load(Relaxed) && is_locked_by_caller()
}

/// What the program is told about a mark: this collection's in a callback, and otherwise the last one's.
pub fn is_marked(object: Object) -> bool {
    if caller_is_marking() { object.survives() } else { object.survived() }
}

/// Marks an object, without tracing it, for a caller that [`caller_is_marking`].
pub fn set(object: Object) {
    STATE.has_changes.store(true, Relaxed);
    object.mark();
}

/// Clears a mark for a caller that [`caller_is_marking`].
pub fn clear(object: Object) {
    STATE.has_changes.store(true, Relaxed);
    // A minor collection might not find an old object again, so its mark must stay.
    if !STATE.is_minor.load(Relaxed) {
        object.whiten(false);
    }
}

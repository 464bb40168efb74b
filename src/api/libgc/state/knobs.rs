//! libgc's variables as the other interfaces see them.

use super::hooks;
use super::host::Adapter;
pub use super::variables::publish_markers;
use super::variables::*;
use crate::api::settings::{COUNT, POSITIVE, is_on, read};
use crate::collect::{Reason, host};
use crate::os::process;

/// Has the collector follow the variables and call the hooks. Comes before any other use of it.
pub fn install() {
    host::install(&Adapter);
    process::before_abort(|reason| hooks::before_abort(Some(reason)));
    if GC_stackbottom.get() == 0 {
        GC_stackbottom.set(process::initial_stack_pointer());
    }
}

/// Reads the settings that stand for a variable.
pub fn read_settings() {
    apply_interior_pointers();
    if let Some(divisor) = read("GC_FREE_SPACE_DIVISOR", POSITIVE) {
        GC_free_space_divisor.set(divisor);
    }
    if let Some(millis) = read("GC_PAUSE_TIME_TARGET", COUNT) {
        GC_time_limit.set(millis as _);
    }
    if is_on("GC_DONT_GC") {
        disable_collection();
    }
    if is_on("GC_FIND_LEAK") {
        GC_find_leak.set(GC_find_leak.get() | 1);
    }
}

/// Calls nest: each needs its own [`enable_collection`].
pub fn disable_collection() {
    GC_dont_gc.set((GC_dont_gc.get() + 1).max(0));
}

pub fn enable_collection() {
    GC_dont_gc.set((GC_dont_gc.get() - 1).max(0));
}

pub fn is_collection_disabled() -> bool {
    GC_dont_gc.get() != 0
}

/// Whether the program wants only the collections that it asks for.
pub fn is_collection_manual() -> bool {
    IS_MANUAL.get() != 0
}

/// The sort of collection that the program gets when it asks for one.
pub fn reason_for_request() -> Reason {
    if ALWAYS_UNMAPS.get() != 0 { Reason::Shrinking } else { Reason::Requested }
}

pub fn finds_leaks() -> bool {
    GC_find_leak.get() != 0
}

pub fn wants_executable_pages() -> bool {
    IS_EXECUTABLE.get() != 0
}

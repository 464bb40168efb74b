//! libgc's variables and knobs.
//!
//! A program may assign an exported variable at any time, and its copy may be the one in use
//! through a copy relocation. So each is read where it is needed, and never cached.

use core::ffi::{c_char, c_int, c_uint, c_ulong};

use core::time::Duration;

use crate::api::variable::Variable;
use crate::collect::options;
use crate::variant::VARIANT;

/// A function of the program's, or null.
macro_rules! hook {
    (($($parameter:ty),*) $(-> $result:ty)?) => { Option<unsafe extern "C-unwind" fn($($parameter),*) $(-> $result)?> };
}
pub(in crate::api::libgc) use hook;

/// Declares variables, each with any setter and getter. Those named `GC_*` say `export`.
macro_rules! variables {
    ($($(#[$export:meta])? $name:ident: $type:ty = $value:expr $(, $set:ident, $get:ident)?;)*) => {$(
        $(#[$export])?
        pub static $name: Variable<$type> = Variable::new($value);
        $(export! {
            fn $set(value: $type) { $name.set(value) }
            fn $get() -> $type { $name.get() }
        })?
    )*};
}

macro_rules! exported_variables {
    ($($name:ident: $type:ty = $value:expr $(, $set:ident, $get:ident)?;)*) => {
        variables! { $(#[unsafe(no_mangle)] $name: $type = $value $(, $set, $get)?;)* }
    };
}
pub(in crate::api::libgc) use {exported_variables, variables};

exported_variables! {
    GC_all_interior_pointers: c_int = 1;
    GC_dont_expand: c_int = 0, GC_set_dont_expand, GC_get_dont_expand;
    GC_dont_gc: c_int = 0;
    GC_finalize_on_demand: c_int = 0, GC_set_finalize_on_demand, GC_get_finalize_on_demand;
    GC_find_leak: c_int = 0, GC_set_find_leak, GC_get_find_leak;
    GC_free_space_divisor: usize = 3, GC_set_free_space_divisor, GC_get_free_space_divisor;
    GC_no_dls: c_int = 0, GC_set_no_dls, GC_get_no_dls;
    GC_stackbottom: usize = 0;

    GC_finalizer_notifier: hook!(()) = None, GC_set_finalizer_notifier, GC_get_finalizer_notifier;
    GC_on_abort: hook!((*const c_char)) = Some(ignore_abort), GC_set_abort_func, GC_get_abort_func;
    GC_on_heap_resize: hook!((usize)) = None, GC_set_on_heap_resize, GC_get_on_heap_resize;
    GC_oom_fn: hook!((usize) -> usize) = Some(give_null), GC_set_oom_fn, GC_get_oom_fn;
    GC_push_other_roots: hook!(()) = Some(do_nothing), GC_set_push_other_roots, GC_get_push_other_roots;

    // The collector writes these.
    GC_debug_header_size: usize = 0;
    GC_gc_no: usize = 0;
    GC_greatest_plausible_heap_addr: usize = 0;
    GC_least_plausible_heap_addr: usize = usize::MAX;
    GC_parallel: c_int = 0;

    // These have no effect.
    GC_dont_precollect: c_int = 0, GC_set_dont_precollect, GC_get_dont_precollect;
    GC_full_freq: c_int = 19, GC_set_full_freq, GC_get_full_freq;
    GC_java_finalization: c_int = 1, GC_set_java_finalization, GC_get_java_finalization;
    GC_max_retries: usize = 0, GC_set_max_retries, GC_get_max_retries;
    GC_non_gc_bytes: usize = 0, GC_set_non_gc_bytes, GC_get_non_gc_bytes;
    GC_time_limit: c_ulong = UNLIMITED, GC_set_time_limit, GC_get_time_limit;
    GC_use_entire_heap: c_int = 0;
}

variables! {
    ALWAYS_UNMAPS: c_int = 0, GC_set_force_unmap_on_gcollect, GC_get_force_unmap_on_gcollect;
    BYTES_PER_FINALIZER: usize = 10_000, GC_set_allocd_bytes_per_finalizer, GC_get_allocd_bytes_per_finalizer;
    IS_EXECUTABLE: c_int = 0, GC_set_pages_executable, GC_get_pages_executable;
    IS_MANUAL: c_int = 0, GC_set_disable_automatic_collection, GC_get_disable_automatic_collection;
    LEAST_THRESHOLD: usize = 1, GC_set_min_bytes_allocd, GC_get_min_bytes_allocd;

    CALLS_OFF: hook!(() -> c_int) = Some(give_zero), GC_set_stop_func, GC_get_stop_func;
    CORRECTS_STACK_POINTER: hook!((*mut usize, usize)) = None, GC_set_sp_corrector, GC_get_sp_corrector;
    ON_EVENT: hook!((c_int)) = None, GC_set_on_collection_event, GC_get_on_collection_event;
    ON_FINALIZABLE: hook!((usize)) = None, GC_set_await_finalize_proc, GC_get_await_finalize_proc;
    ON_START: hook!(()) = None, GC_set_start_callback, GC_get_start_callback;
    ON_THREAD_EVENT: hook!((c_int, usize)) = None, GC_set_on_thread_event, GC_get_on_thread_event;
    ON_WARNING: hook!((*const c_char, usize)) = None;
    WANTS_LIBRARY: hook!((*const c_char, usize, usize) -> c_int) = None;

    // These have no effect.
    MANUAL_VDB: c_int = 0, GC_set_manual_vdb_allowed, GC_get_manual_vdb_allowed;
    PRIOR_ATTEMPTS: c_int = 1, GC_set_max_prior_attempts, GC_get_max_prior_attempts;
    RATE: c_int = 10, GC_set_rate, GC_get_rate;
    TIME_LIMIT_NANOS: c_ulong = 0;
}

// Programs call the hook that they replace, so these are functions and not null.
extern "C-unwind" fn do_nothing() {}

/// `GC_TIME_UNLIMITED`.
const UNLIMITED: c_ulong = 999_999;

pub fn time_limit() -> Option<Duration> {
    let millis = Some(GC_time_limit.get()).filter(|&millis| millis != UNLIMITED)?;
    // A `c_ulong` is 32 bits wide on i686.
    #[allow(clippy::useless_conversion)]
    let (millis, nanos) = (u64::from(millis), u64::from(TIME_LIMIT_NANOS.get()));
    Some(Duration::from_millis(millis).saturating_add(Duration::from_nanos(nanos)))
}

/// Whether the program has replaced the hook that does nothing.
pub fn has_root_hook() -> bool {
    GC_push_other_roots.get().is_some_and(|hook| hook as usize != do_nothing as *const () as usize)
}

extern "C-unwind" fn ignore_abort(_: *const c_char) {}

extern "C-unwind" fn give_null(_: usize) -> usize {
    0
}

extern "C-unwind" fn give_zero() -> c_int {
    0
}

/// Call at the start, and before each collection. As `malloc`, the collector serves code that never
/// agreed to do without interior pointers.
pub fn apply_interior_pointers() {
    options::allow_interior_pointers(GC_all_interior_pointers.get() != 0 || !VARIANT.may_forbid_interior_pointers);
}

/// Tells the program how many threads may mark, counting the one that collects.
pub fn publish_markers(count: usize) {
    GC_parallel.set(count as c_int - 1);
}

#[repr(C)]
pub struct TimeLimit {
    milliseconds: c_ulong,
    nanoseconds: c_ulong,
}

export! {
    fn GC_set_all_interior_pointers(on: c_int) {
        GC_all_interior_pointers.set((on != 0).into());
        // Turning them off has to wait for the next collection to begin.
        if on != 0 {
            apply_interior_pointers();
        }
    }

    fn GC_get_all_interior_pointers() -> c_int { GC_all_interior_pointers.get() }
    fn GC_get_debug_header_size() -> usize { 0 }

    /// The version of libgc whose interface this is.
    fn GC_get_version() -> c_uint { 8 << 16 | 2 << 8 | 12 }

    fn GC_set_time_limit_tv(limit: TimeLimit) {
        GC_time_limit.set(limit.milliseconds);
        TIME_LIMIT_NANOS.set(limit.nanoseconds);
    }

    fn GC_get_time_limit_tv() -> TimeLimit {
        TimeLimit { milliseconds: GC_time_limit.get(), nanoseconds: TIME_LIMIT_NANOS.get() }
    }
}

//! Starting the collector, which the first call that needs it does.

use core::ffi::{CStr, c_int, c_uint};
use std::sync::Once;

use super::hooks::Hooks;
use super::settings::{self, COUNT, LOG, POSITIVE, SIGNAL, SIZE, SWITCH, read};
use super::variables::*;
use crate::collect::attach::attach;
use crate::collect::options::{self, Log, Options};
use crate::collect::{host, lock};
use crate::os::print::{self, Printable, report};
use crate::os::{keeping_errno, process};
use crate::threads::stop;
use crate::variant::VARIANT;

static STARTED: Once = Once::new();

#[inline]
pub fn start() {
    if !STARTED.is_completed() {
        keeping_errno(start_now);
    }
}

#[cold]
fn start_now() {
    let mut is_first = false;
    STARTED.call_once(|| {
        read_settings();
        is_first = true;
    });
    // These may call the program's hooks, or `malloc`.
    if is_first {
        super::inspect::start_watching();
        if let Some(bytes) = read("GC_INITIAL_HEAP_SIZE", SIZE).filter(|&bytes| bytes > 0) {
            let mut collector = lock();
            let bytes = bytes.min(collector.heap.limit & !(crate::span::PAGE - 1));
            if collector.expand(bytes).is_none() {
                report!("ignoring GC_INITIAL_HEAP_SIZE={bytes}: that much memory cannot be had");
            }
        }
        if read("GC_ENABLE_INCREMENTAL", SWITCH) == Some(true) {
            lock().enable_concurrent();
        }
        if GC_find_leak.get() != 0 {
            process::at_exit(report_leaks);
        }
    }
}

extern "C" fn report_leaks() {
    if GC_find_leak.get() != 0 && !crate::collect::is_locked_by_caller() {
        super::control::collect();
    }
}

fn read_settings() {
    host::install(&Hooks);
    process::before_abort(|reason: &CStr| {
        // SAFETY: the contract of `GC_abort_func`.
        ON_ABORT.get().inspect(|hook| unsafe { hook(reason.as_ptr()) });
    });
    if GC_stackbottom.get() == 0 {
        GC_stackbottom.set(process::initial_stack_pointer());
    }
    if let Some(path) = settings::text("GC_LOG_FILE")
        && let Err(error) = print::log_to_path(path)
    {
        report!("ignoring GC_LOG_FILE={}: {}", Printable(path.to_bytes()), error.desc());
    }
    let prints_stats = || (read("GC_PRINT_STATS", SWITCH) == Some(true)).then_some(Log::Summary);
    Options {
        small_max: read("GC_SMALL_MAX", SIZE).unwrap_or(Options::DEFAULT.small_max),
        stress: read("GC_STRESS", COUNT).unwrap_or(0),
        verifies: read("GC_VERIFY", SWITCH) == Some(true),
        log: read("GC_LOG", LOG).or_else(prints_stats).unwrap_or(Log::Nothing),
        is_generational: read("GC_GENERATIONAL", SWITCH),
    }
    .fix();
    apply_interior_pointers();

    read("GC_FREE_SPACE_DIVISOR", POSITIVE).inspect(|&divisor| GC_free_space_divisor.set(divisor));
    GC_dont_gc.set(GC_dont_gc.get() + c_int::from(read("GC_DONT_GC", SWITCH) == Some(true)));
    GC_find_leak.set(GC_find_leak.get() | c_int::from(read("GC_FIND_LEAK", SWITCH) == Some(true)));
    stop::choose_signals(read("GC_SUSPEND_SIGNAL", SIGNAL), read("GC_THR_RESTART_SIGNAL", SIGNAL));
    #[cfg(feature = "malloc")]
    super::malloc::read_mode();

    let mut collector = lock();
    collector.heap.is_executable = IS_EXECUTABLE.get() != 0;
    if let Some(limit) = read("GC_MAXIMUM_HEAP_SIZE", SIZE).filter(|&limit| limit > 0) {
        collector.heap.limit = limit;
    }
    if let Some(count) = read("GC_MARKERS", POSITIVE) {
        collector.set_markers(count);
        GC_parallel.set(collector.markers() as c_int - 1);
    }
}

/// Call at the start, and before each collection. As `malloc`, we serve code that never agreed
/// to do without them.
pub fn apply_interior_pointers() {
    options::allow_interior_pointers(GC_all_interior_pointers.get() != 0 || !VARIANT.may_forbid_interior_pointers);
}

export! {
    fn GC_init() {
        start();
        attach();
    }

    fn GC_is_init_called() -> c_int { STARTED.is_completed().into() }

    /// The version of libgc whose interface this is.
    fn GC_get_version() -> c_uint { 8 << 16 | 2 << 8 | 2 }

    fn GC_set_all_interior_pointers(on: c_int) {
        GC_all_interior_pointers.set((on != 0).into());
        // Turning them off has to wait for the next collection to begin.
        if on != 0 {
            apply_interior_pointers();
        }
    }

    fn GC_get_all_interior_pointers() -> c_int { GC_all_interior_pointers.get() }
}

//! Starting the collector, which the first call that needs it does.

use std::sync::Once;

use super::libgc::state::knobs;
use super::settings::{self, COUNT, LOG, POSITIVE, SIGNAL, SIZE, SWITCH, is_on, read};
use super::{misspellings, watch};
use crate::collect::options::{Log, Options};
use crate::collect::{Reason, initiator, is_locked_by_caller, lock, supply};
use crate::os::print::{self, Printable, report};
use crate::os::stack::spill_registers;
use crate::os::{keeping_errno, process};
use crate::policy::generations::Preference;
use crate::span::PAGE;

static STARTED: Once = Once::new();

pub fn has_started() -> bool {
    STARTED.is_completed()
}

#[inline]
pub fn start() {
    if !has_started() {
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
    if is_first {
        act_on_settings();
    }
}

fn read_settings() {
    knobs::install();
    if let Some(path) = settings::text("GC_LOG_FILE")
        && let Err(error) = print::log_to_path(path)
    {
        report!("ignoring GC_LOG_FILE={}: {}", Printable(path.to_bytes()), error.desc());
    }
    misspellings::give_hints();
    let prints_stats = || is_on("GC_PRINT_STATS").then_some(Log::Summary);
    Options {
        small_max: read("GC_SMALL_MAX", SIZE).unwrap_or(Options::DEFAULT.small_max),
        stress: read("GC_STRESS", COUNT).unwrap_or(0),
        verifies: is_on("GC_VERIFY"),
        log: read("GC_LOG", LOG).or_else(prints_stats).unwrap_or(Log::Nothing),
    }
    .fix();
    knobs::read_settings();
    lock().threads.choose_signals(read("GC_SUSPEND_SIGNAL", SIGNAL), read("GC_THR_RESTART_SIGNAL", SIGNAL));
    #[cfg(feature = "malloc")]
    super::malloc::mode::read_settings();
    if !cfg!(feature = "malloc") {
        watch::start_profiling();
    }

    let mut collector = lock();
    if let Some(is_wanted) = read("GC_GENERATIONAL", SWITCH) {
        collector.prefer_minor_collections(if is_wanted { Preference::Always } else { Preference::Never });
    }
    collector.heap.is_executable = knobs::wants_executable_pages();
    if let Some(limit) = read("GC_MAXIMUM_HEAP_SIZE", SIZE).filter(|&limit| limit > 0) {
        collector.heap.limit = limit;
    }
    if let Some(count) = read("GC_MARKERS", POSITIVE) {
        collector.resources.set_markers(count);
        knobs::publish_markers(collector.resources.markers());
    }
}

/// The steps that may call the program's hooks, or `malloc`, and so come back to [`start`].
fn act_on_settings() {
    watch::start_timeline();
    // The preload library does this in its constructor.
    if !cfg!(feature = "malloc") {
        watch::arrange_snapshots();
        watch::arrange_profiles();
        watch::announce_start();
    }
    if let Some(bytes) = read("GC_INITIAL_HEAP_SIZE", SIZE).filter(|&bytes| bytes > 0) {
        let mut collector = lock();
        let bytes = bytes.min(collector.heap.limit & !(PAGE - 1));
        if supply::expand(&mut collector, bytes).is_err() {
            report!("ignoring GC_INITIAL_HEAP_SIZE={bytes}: that much memory cannot be had");
        }
    }
    if is_on("GC_ENABLE_INCREMENTAL") {
        lock().enable_concurrent_or_report();
    }
    if knobs::finds_leaks() {
        process::at_exit(report_leaks);
    }
}

extern "C" fn report_leaks() {
    if knobs::finds_leaks() && !is_locked_by_caller() {
        collect_for(knobs::reason_for_request());
    }
}

/// Starts the collector if need be, and collects. Returns false if collecting was not allowed.
///
/// Inlined, so that no frame of ours, with its stale words, lies among the program's.
#[inline(always)]
pub fn collect_for(reason: Reason) -> bool {
    spill_registers(move |spilled| {
        start();
        keeping_errno(|| initiator::collect(reason, spilled).has_collected)
    })
}

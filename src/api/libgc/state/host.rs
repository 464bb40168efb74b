//! Answering the collector from libgc's variables, and passing its events to the program's hooks.

use core::ffi::{CStr, c_int};

use super::hooks::warn;
use super::pushing::pushing_to;
use super::stopwatch::STOPWATCH;
use super::variables::*;
use super::{corrector, disclaiming, toggles};
use crate::collect::host::{Event, Host, Knobs};
use crate::collect::stats;
use crate::heap::{Amount, MAP};
use crate::inspect::recording::Recorder;
use crate::inspect::timeline;
use crate::mark::Tracer;
use crate::os::pthread::Uncancellable;
use crate::span::Span;
use crate::threads::Thread;

pub struct Adapter;

/// The `GC_EventType` of an event that concerns the whole collection.
fn event_number(event: Event) -> Option<c_int> {
    use Event::*;
    let order = [Start, MarkStart, MarkEnd, SweepStart, SweepEnd, End, Stopping, Stopped, Starting, Started];
    order.iter().position(|&listed| listed == event).map(|number| number as c_int)
}

const THREAD_SUSPENDED: c_int = 10;
const THREAD_UNSUSPENDED: c_int = 11;

/// Whoever stops the world has already put off its own cancellation for these events.
fn is_part_of_stop(event: Event) -> bool {
    use Event::*;
    matches!(
        event,
        Stopping
            | ThreadStopped(_)
            | Stopped
            | MarkStart
            | MarkEnd
            | Finalizable(_)
            | Settled
            | Starting
            | ThreadStarting(_)
            | Started
    )
}

fn announce_thread(number: c_int, thread: usize) {
    if let Some(hook) = ON_THREAD_EVENT.get() {
        // SAFETY: the contract of `GC_on_thread_event_proc`.
        unsafe { hook(number, thread) }
    }
}

/// Updates the variables that an event changes, and calls the hook that it has to itself.
fn react_to(event: Event) {
    match event {
        Event::Start => {
            apply_interior_pointers();
            STOPWATCH.start();
            if let Some(hook) = ON_START.get() {
                // SAFETY: the contract of `GC_start_callback_proc`.
                unsafe { hook() }
            }
            toggles::decide();
        }
        Event::MarkEnd => toggles::forget_dead(),
        Event::Settled => disclaiming::forget_unmarked(),
        Event::Started => disclaiming::ask(),
        Event::Starting => GC_gc_no.set(stats::COLLECTIONS.get()),
        Event::End => STOPWATCH.stop(),
        Event::ThreadStopped(thread) => announce_thread(THREAD_SUSPENDED, thread),
        Event::ThreadStarting(thread) => announce_thread(THREAD_UNSUSPENDED, thread),
        Event::Finalizable(object) => {
            if let Some(hook) = ON_FINALIZABLE.get() {
                // SAFETY: the contract of `GC_await_finalize_proc`.
                unsafe { hook(object) }
            }
        }
        Event::Grown(bytes) => {
            GC_least_plausible_heap_addr.set(MAP.bounds().start);
            GC_greatest_plausible_heap_addr.set(MAP.bounds().end);
            if let Some(hook) = GC_on_heap_resize.get() {
                // SAFETY: the contract of `GC_on_heap_resize_proc`.
                unsafe { hook(bytes) }
            }
        }
        Event::Markers(count) => publish_markers(count),
        Event::FinalizationCycle(object) => {
            warn(c"gleaner: Finalization cycle involving %p: its finalizers will never run\n", object);
        }
        _ => {}
    }
}

impl Host for Adapter {
    fn read_knobs(&self, knobs: &mut Knobs) {
        *knobs = Knobs {
            is_disabled: GC_dont_gc.get() != 0,
            is_manual: IS_MANUAL.get() != 0,
            avoids_growth: GC_dont_expand.get() != 0,
            divisor: GC_free_space_divisor.get(),
            least_threshold: LEAST_THRESHOLD.get(),
            time_limit: time_limit(),
            finalizes_on_demand: GC_finalize_on_demand.get() != 0,
            finds_leaks: GC_find_leak.get() != 0,
            is_inspected: Recorder::get().is_some(),
            has_root_hook: has_root_hook(),
            main_stack_bottom: GC_stackbottom.get(),
        };
    }

    fn observe(&self, event: Event) {
        // A hook may reach a cancellation point.
        let _uncancellable = if is_part_of_stop(event) { None } else { Some(Uncancellable::begin()) };
        timeline::observe(event);
        react_to(event);
        if let Some(hook) = ON_EVENT.get()
            && let Some(number) = event_number(event)
        {
            // SAFETY: the contract of `GC_on_collection_event_proc`.
            unsafe { hook(number) }
        }
    }

    fn calls_off(&self) -> bool {
        // SAFETY: the contract of `GC_stop_func`.
        CALLS_OFF.get().is_some_and(|hook| unsafe { hook() } != 0)
    }

    fn trace_roots(&self, tracer: &mut dyn Tracer) {
        toggles::trace(tracer);
        disclaiming::trace_roots(tracer);
        if let Some(hook) = GC_push_other_roots.get() {
            // SAFETY: the contract of `GC_push_other_roots_proc`.
            pushing_to(tracer, || unsafe { hook() });
        }
    }

    fn trace_stack(&self, thread: &Thread, pointer: usize, tracer: &mut dyn Tracer) -> bool {
        corrector::trace(thread, pointer, tracer).is_ok()
    }

    fn keep_dead_objects(&self, tracer: &mut dyn Tracer) -> Amount {
        disclaiming::keep_dead(tracer)
    }

    fn wants_library(&self, name: &CStr, segment: Span) -> bool {
        if GC_no_dls.get() != 0 {
            return false;
        }
        // SAFETY: the contract of `GC_has_static_roots_func`.
        WANTS_LIBRARY.get().is_none_or(|hook| unsafe { hook(name.as_ptr(), segment.start, segment.len()) } != 0)
    }

    fn finalizers_are_ready(&self) {
        if let Some(hook) = GC_finalizer_notifier.get() {
            // SAFETY: the contract of `GC_finalizer_notifier_proc`.
            unsafe { hook() }
        }
    }
}

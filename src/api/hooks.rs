//! Answering the collector from libgc's variables, and passing its events to the program's hooks.

use core::ffi::{CStr, c_int};

use super::libgc::{procedures, toggles};
use super::variables::*;
use crate::collect::host::{Event, Host, Policy};
use crate::collect::stats;
use crate::heap::MAP;
use crate::mark::Tracer;
use crate::span::Span;

pub struct Hooks;

/// The `GC_EventType` of an event that concerns the whole collection.
fn event_number(event: Event) -> Option<c_int> {
    use Event::*;
    let order = [Start, MarkStart, MarkEnd, SweepStart, SweepEnd, End, Stopping, Stopped, Starting, Started];
    order.iter().position(|&listed| listed == event).map(|number| number as c_int)
}

const THREAD_SUSPENDED: c_int = 10;
const THREAD_UNSUSPENDED: c_int = 11;

impl Host for Hooks {
    fn policy(&self) -> Policy {
        Policy {
            is_disabled: GC_dont_gc.get() != 0,
            is_manual: IS_MANUAL.get() != 0,
            avoids_growth: GC_dont_expand.get() != 0,
            divisor: GC_free_space_divisor.get(),
            least_threshold: LEAST_THRESHOLD.get(),
            finalizes_on_demand: GC_finalize_on_demand.get() != 0,
            finds_leaks: GC_find_leak.get() != 0,
            has_root_hook: has_root_hook(),
            main_stack_bottom: GC_stackbottom.get(),
        }
    }

    fn observe(&self, event: Event) {
        // A hook may reach a cancellation point, and some events come outside any stop.
        let _uncancellable = crate::os::pthread::Uncancellable::begin();
        crate::inspect::timeline::observe(event);
        // SAFETY: the contracts of the hooks.
        unsafe {
            match event {
                Event::Start => {
                    super::start::apply_interior_pointers();
                    super::stats::collection_starts();
                    ON_START.get().inspect(|hook| hook());
                    toggles::decide();
                }
                Event::MarkEnd => toggles::forget_dead(),
                Event::Starting => GC_gc_no.set(stats::COLLECTIONS.get()),
                Event::End => super::stats::collection_ends(),
                Event::ThreadStopped(thread) => ON_THREAD_EVENT.get().map_or((), |hook| hook(THREAD_SUSPENDED, thread)),
                Event::ThreadStarting(thread) => {
                    ON_THREAD_EVENT.get().map_or((), |hook| hook(THREAD_UNSUSPENDED, thread))
                }
                Event::Finalizable(object) => ON_FINALIZABLE.get().map_or((), |hook| hook(object)),
                Event::Grown(bytes) => {
                    GC_least_plausible_heap_addr.set(MAP.bounds().start);
                    GC_greatest_plausible_heap_addr.set(MAP.bounds().end);
                    GC_on_heap_resize.get().inspect(|hook| hook(bytes));
                }
                Event::Markers(count) => GC_parallel.set(count as c_int - 1),
                Event::FinalizationCycle(object) => {
                    warn(c"gleaner: Finalization cycle involving %p: its finalizers will never run\n", object);
                }
                _ => {}
            }
            if let Some((hook, number)) = ON_EVENT.get().zip(event_number(event)) {
                hook(number);
            }
        }
    }

    fn calls_off(&self) -> bool {
        // SAFETY: the contract of `GC_stop_func`.
        CALLS_OFF.get().is_some_and(|hook| unsafe { hook() } != 0)
    }

    fn trace_roots(&self, tracer: &mut dyn Tracer) {
        toggles::trace(tracer);
        // SAFETY: the contract of `GC_push_other_roots_proc`.
        GC_push_other_roots.get().inspect(|hook| procedures::pushing_to(tracer, || unsafe { hook() }));
    }

    fn wants_library(&self, name: &CStr, segment: Span) -> bool {
        // SAFETY: the contract of `GC_has_static_roots_func`.
        let is_wanted = |hook: unsafe extern "C-unwind" fn(_, _, _) -> c_int| unsafe { hook(name.as_ptr(), segment.start, segment.len()) } != 0;
        GC_no_dls.get() == 0 && WANTS_LIBRARY.get().is_none_or(is_wanted)
    }

    fn finalizers_are_ready(&self) {
        // SAFETY: the contract of `GC_finalizer_notifier_proc`.
        GC_finalizer_notifier.get().inspect(|hook| unsafe { hook() });
    }
}

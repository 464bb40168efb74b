//! Every root: the program's memory, its tracers, and what the collector holds on its behalf.

use core::ffi::c_void;

use super::COLLECTOR;
use super::ending::{Endings, counts, pins};
use super::host::{Callbacks, host};
use crate::heap::{Heap, Kind};
use crate::mark::{Rule, Tracer};
use crate::os::loader::Modules;
use crate::policy::pacing;
use crate::roots::{Roots, Scan, Source};
use crate::span::Span;
use crate::threads::Registry;

pub type RootTracer = unsafe extern "C-unwind" fn(data: usize, tracer: *mut c_void);

/// The parts of the collector that hold roots. Its methods need the world stopped. They say how many
/// bytes they scanned, or `None` if some roots could not be found.
#[derive(Clone, Copy)]
pub struct RootSet<'a> {
    pub(super) heap: &'a Heap,
    pub(super) threads: &'a Registry,
    pub(super) roots: &'a Roots,
    pub(super) root_tracers: &'a Callbacks<RootTracer>,
    pub(super) endings: &'a Endings,
}

impl RootSet<'_> {
    /// Reports every root but the counted objects.
    pub fn trace(self, modules: &Modules, tracer: &mut dyn Tracer) -> Option<usize> {
        // The hook may still say where the stacks are.
        tracer.source(Source::Tracer);
        host().trace_roots(tracer);
        let bytes = self.trace_memory(modules, tracer)?;

        tracer.source(Source::Tracer);
        let reports = self.call_root_tracers(tracer);
        self.trace_newest(tracer);

        tracer.source(Source::Uncollectable);
        for object in self.heap.objects_of(Kind::UNCOLLECTABLE) {
            tracer.edge(0, object.start(), Rule::Exact);
        }

        tracer.source(Source::Finalizer);
        self.endings.finalizers.trace_roots(tracer);
        for thread in self.threads.iter() {
            pins::trace(thread, tracer);
        }
        Some(bytes.saturating_add(pacing::report_cost(reports)))
    }

    /// Says how many pointers they reported.
    fn call_root_tracers(self, tracer: &mut dyn Tracer) -> usize {
        let mut reports = 0;
        let mut counting: &mut dyn Tracer = &mut |slot, word, rule| {
            reports += 1;
            tracer.edge(slot, word, rule);
        };
        for (function, data) in self.root_tracers.iter() {
            // SAFETY: the contract of `GC_add_root_tracer`.
            unsafe { function(data, (&raw mut counting).cast()) };
        }
        reports
    }

    /// A thread with exact roots may have been stopped before it could store what it has just allocated.
    fn trace_newest(self, tracer: &mut dyn Tracer) {
        for thread in self.threads.iter().filter(|thread| thread.is_present()) {
            if !thread.is_current() && (self.roots.are_exact || thread.has_exact_roots.get()) {
                tracer.source(Source::Stack(thread.tid.get()));
                // This rule leaves a counted object to its counts.
                thread.mutator.for_each_newest(|address| tracer.edge(0, address, Rule::Interior));
            }
        }
    }

    /// Reports the counted objects that are held from outside.
    pub fn trace_counted(self, tracer: &mut dyn Tracer) -> Option<usize> {
        // A `destroy` that has no pins may read anything.
        if self.threads.iter().any(pins::has_doomed_objects) {
            return None;
        }
        counts::trace_roots(self.heap, tracer);
        Some(0)
    }

    fn trace_memory(self, modules: &Modules, tracer: &mut dyn Tracer) -> Option<usize> {
        let RootSet { heap, threads, roots, .. } = self;
        for thread in threads.iter() {
            let Some(position) = thread.position.get() else { continue };
            if thread.is_present() && thread.has_main_stack() {
                thread.stated_bottom.set(host().knobs().main_stack_bottom);
            }
            // The stack that it is on may be an object, and so may one that only the kernel points to.
            tracer.source(Source::Stack(thread.tid.get()));
            tracer.edge(0, position.within_stack(), Rule::Interior);
            tracer.edge(0, position.alternate.start, Rule::Interior);
            if thread.is_present() && !host().trace_stack(thread, position.pointer, tracer) {
                return None;
            }
        }
        let wants_library = &|name: &_, segment| host().wants_library(name, segment);
        let mut bytes = 0;
        Scan { roots, heap, threads, modules, own: Span::of(&COLLECTOR), wants_library }
            .for_each(&mut |source, span| {
                let rule = if matches!(source, Source::Data | Source::Range) { Rule::Stored } else { Rule::Interior };
                bytes += span.len();
                tracer.source(source);
                // SAFETY: a scan yields readable memory.
                unsafe { tracer.words(span, rule) };
            })
            .ok()?;
        Some(bytes)
    }
}

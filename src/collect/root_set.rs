//! Every root: the program's memory, its tracers, and what the collector holds on its behalf.

use core::ffi::c_void;

use super::host::host;
use super::{COLLECTOR, Collector, destroy};
use crate::heap::Kind;
use crate::mark::{Rule, Tracer};
use crate::os::loader::Modules;
use crate::roots::{Scan, Source};
use crate::span::Span;

pub type RootTracer = unsafe extern "C-unwind" fn(data: usize, tracer: *mut c_void);
pub type WeakSweeper = unsafe extern "C-unwind" fn(data: usize);

/// A function of the program's, with its argument.
#[derive(Clone, Copy)]
pub struct Callback<F> {
    pub function: F,
    pub data: usize,
}

impl Collector {
    /// Reports every root but the counted objects, and says how many bytes that took. Returns
    /// `None` if some could not be found. The world must be stopped.
    pub fn trace_roots(&self, modules: &Modules, mut tracer: &mut dyn Tracer) -> Option<usize> {
        // The hook may still say where the stacks are.
        tracer.source(Source::Tracer);
        host().trace_roots(tracer);
        let bytes = self.trace_memory(modules, tracer)?;

        tracer.source(Source::Tracer);
        for callback in self.root_tracers.iter() {
            // SAFETY: the contract of `GC_add_root_tracer`.
            unsafe { (callback.function)(callback.data, (&raw mut tracer).cast()) };
        }

        tracer.source(Source::Uncollectable);
        self.heap.objects_of(Kind::UNCOLLECTABLE).for_each(|object| tracer.edge(0, object.start(), Rule::Exact));

        tracer.source(Source::Finalizer);
        self.finalizers.trace_roots(tracer);
        self.threads.iter().for_each(|thread| destroy::trace_pins(thread, tracer));
        Some(bytes)
    }

    fn trace_memory(&self, modules: &Modules, tracer: &mut dyn Tracer) -> Option<usize> {
        for thread in self.threads.iter() {
            let Some(position) = thread.position.get() else { continue };
            if thread.is_present() && thread.has_main_stack() {
                thread.stated_bottom.set(host().policy().main_stack_bottom);
            }
            // The stack that it is on may be an object, and so may one that only the kernel points to.
            tracer.source(Source::Stack(thread.tid.get()));
            tracer.edge(0, position.pointer, Rule::Interior);
            tracer.edge(0, position.alternate.start, Rule::Interior);
        }
        let wants_library = &|name: &_, segment| host().wants_library(name, segment);
        let (roots, heap, threads, own) = (&self.roots, &self.heap, &self.threads, Span::of(&COLLECTOR));
        let mut bytes = 0;
        Scan { roots, heap, threads, modules, own, wants_library }.for_each(&mut |source, span| {
            let rule = if matches!(source, Source::Data | Source::Range) { Rule::Stored } else { Rule::Interior };
            bytes += span.len();
            tracer.source(source);
            // SAFETY: a scan yields readable memory.
            unsafe { tracer.words(span, rule) };
        })?;
        Some(bytes)
    }

    pub(super) fn run_weak_sweepers(&self) {
        for callback in self.weak_sweepers.iter() {
            // SAFETY: the contract of `GC_add_weak_sweeper`.
            unsafe { (callback.function)(callback.data) };
        }
    }
}

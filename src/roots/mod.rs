//! The memory outside the heap where the program keeps pointers.
//!
//! Everything here runs with the world stopped, and yields spans that can be read until it starts.

mod data;
pub mod libc_check;
mod mappings;
mod ranges;
mod stacks;
mod thread_locals;

pub use ranges::Ranges;

use core::cell::{Cell, OnceCell};

use self::stacks::Extent;
use crate::containers::{Buffer, Table};
use crate::heap::Heap;
use crate::os::loader::Modules;
use crate::os::population::Population;
use crate::os::print::report;
use crate::os::process::{self, Tid};
use crate::os::stack::SwitchFinder;
use crate::os::{Mapping, Unknown};
use crate::span::Span;
use crate::threads::{Registry, Thread, own_threads};
use crate::variant::VARIANT;

/// Where a root is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source {
    /// Static data of the program or a library.
    Data,
    /// A thread's frames and registers.
    Stack(Tid),
    /// A thread's variables and keys, and its argument or result.
    ThreadLocal(Tid),
    /// A range that the program registered.
    Range,
    /// A stack that the program registered.
    Coroutine,
    /// Memory that the program mapped, when we are `malloc`.
    Mapping,
    /// A root tracer or hook of the program's.
    Tracer,
    Uncollectable,
    /// A counted object with a count held from outside the counted objects.
    Counted,
    /// What finalizers and destructors that are yet to run will need.
    Finalizer,
}

/// The roots that the program has asked for, or asked to be without.
pub struct Roots {
    pub ranges: Ranges,
    /// Not scanned as static data or as part of a range.
    pub excluded: Buffer<Span>,
    /// The end of each registered stack, by its start.
    pub stacks: Table<usize>,
    /// Scan only what is registered.
    pub are_exact: bool,
    /// Some of a thread's roots are in unknown places, so every mapping has to be scanned.
    is_libc_unknown: Cell<bool>,
    /// Whether the user has been told that roots cannot be found.
    has_reported_failure: Cell<bool>,
    switch_finder: OnceCell<SwitchFinder>,
}

/// One pass over the roots.
pub struct Scan<'a> {
    pub roots: &'a Roots,
    pub heap: &'a Heap,
    pub threads: &'a Registry,
    pub modules: &'a Modules,
    /// The collector's own state, which lies among the program's data when linked statically.
    pub own: Span,
    /// Whether to scan a data segment of the named library.
    pub wants_library: &'a dyn Fn(&core::ffi::CStr, Span) -> bool,
}

type Visit<'a> = &'a mut dyn FnMut(Source, Span);

impl Roots {
    pub const fn new() -> Roots {
        Roots {
            ranges: Ranges::new(),
            excluded: Buffer::new(),
            stacks: Table::new(),
            are_exact: false,
            is_libc_unknown: Cell::new(false),
            has_reported_failure: Cell::new(false),
            switch_finder: OnceCell::new(),
        }
    }

    /// Whether the caller's own collections leave out its stack and its registers.
    pub fn skips_own_stack(&self) -> bool {
        self.are_exact || Thread::current().is_some_and(|thread| thread.has_exact_roots.get())
    }

    /// This libc keeps its `part` in a way that we do not know.
    pub fn distrust_libc(&self, part: &str) {
        if !self.is_libc_unknown.replace(true) {
            report!("this C library's {part} are not understood, so all memory is scanned for roots, which is slower");
        }
    }
}

impl Scan<'_> {
    /// Visits every root, some more than once, the best-named first. Fails if some could not be
    /// found, in which case nothing may be freed.
    pub fn for_each(&self, visit: Visit<'_>) -> Result<(), Unknown> {
        if self.roots.are_exact {
            self.registered(visit);
            return Ok(());
        }
        let result = self.all(visit);
        if let Err(Unknown::Because(cause)) = result
            && !self.roots.has_reported_failure.replace(true)
        {
            report!("no memory is reclaimed while {cause}");
        }
        result
    }

    fn all(&self, visit: Visit<'_>) -> Result<(), Unknown> {
        let scans_all_mappings = self.must_scan_all_mappings()?;
        let population = Population::default();
        let mut plain = Buffer::new();
        self.data(visit)?;
        self.thread_locals(visit)?;
        for thread in self.threads.iter().filter(|thread| !(thread.is_current() && thread.has_exact_roots.get())) {
            if self.stacks(thread, &population, visit)? == Extent::Frames && scans_all_mappings {
                plain.push(thread)?;
            }
        }
        self.registered(visit);
        if scans_all_mappings {
            self.mappings(&plain, &population, visit)?;
        }
        population.confirm()
    }

    fn must_scan_all_mappings(&self) -> Result<bool, Unknown> {
        for thread in self.threads.iter().filter(|thread| thread.is_present()) {
            if thread.descriptor.get().is_none() {
                self.roots.distrust_libc("thread descriptors");
            } else if thread.stack() == Span::EMPTY {
                self.roots.distrust_libc("thread stacks");
            }
        }
        if VARIANT.scans_all_mappings || !self.roots.is_libc_unknown.get() {
            return Ok(VARIANT.scans_all_mappings);
        }
        // A thread that still runs could unmap memory under the scan.
        if !process::never_threaded() && own_threads::count_others() != Some(self.threads.others().count() + 1) {
            return Err(Unknown::Because("a thread is blocking or unknown to the collector, on this C library"));
        }
        Ok(true)
    }

    fn registered(&self, visit: Visit<'_>) {
        for range in self.roots.ranges.iter() {
            self.without_exclusions(range, |span| visit(Source::Range, span));
        }
        for (start, end) in self.roots.stacks.iter() {
            visit(Source::Coroutine, Span::new(start, end));
        }
    }

    fn without_exclusions(&self, span: Span, visit: impl FnMut(Span)) {
        span.without(|span| span.first_overlap(self.roots.excluded.iter().copied().chain([self.own])), visit);
    }

    /// Visits what is neither the heap nor one of the collector's tables.
    fn without_ours(&self, span: Span, visit: impl FnMut(Span)) {
        let ours = |span: Span| [self.heap.arena_from(span.start), Mapping::first_overlap(span), Some(self.own)];
        span.without(|span| span.first_overlap(ours(span).into_iter().flatten()), visit);
    }
}

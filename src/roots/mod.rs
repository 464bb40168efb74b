//! The memory outside the heap where the program keeps pointers.
//!
//! Everything here runs with the world stopped, and yields spans that can be read until it starts.

mod data;
mod mappings;
mod ranges;
mod stacks;
mod thread_locals;

pub use ranges::Ranges;

use crate::containers::{Buffer, Table};
use crate::heap::Heap;
use crate::os::Mapping;
use crate::os::loader::Modules;
use crate::os::process::Tid;
use crate::span::Span;
use crate::threads::Registry;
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
        Roots { ranges: Ranges::new(), excluded: Buffer::new(), stacks: Table::new(), are_exact: false }
    }
}

impl Scan<'_> {
    /// Visits every root, some more than once, the best-named first. Returns `None` if some
    /// could not be found, in which case nothing may be freed.
    #[must_use]
    pub fn for_each(&self, visit: Visit<'_>) -> Option<()> {
        if !self.roots.are_exact {
            self.data(visit);
            self.thread_locals(visit);
            self.threads.iter().for_each(|thread| self.stacks(thread, visit));
        }
        self.roots.ranges.iter().for_each(|range| self.without_exclusions(range, |span| visit(Source::Range, span)));
        self.roots.stacks.iter().for_each(|(start, end)| visit(Source::Coroutine, Span::new(start, end)));
        if VARIANT.scans_all_mappings && !self.roots.are_exact { self.mappings(visit) } else { Some(()) }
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

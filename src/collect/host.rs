//! What the collector asks of the interface above it, which owns the program's knobs and hooks.

use core::ffi::CStr;
use std::sync::OnceLock;

use super::Collector;
use crate::containers::Buffer;
use crate::heap::Amount;
use crate::mark::Tracer;
use crate::os::OutOfMemory;
use crate::os::loader::Modules;
use crate::span::Span;
use crate::threads::Thread;

/// The program's wishes. It may change them by a plain store, so they are read at each use.
#[derive(Clone, Copy, Default)]
pub struct Knobs {
    /// No collection at all.
    pub is_disabled: bool,
    /// Collections only on request.
    pub is_manual: bool,
    /// Try a collection before growing the heap.
    pub avoids_growth: bool,
    /// Larger means more collections in a smaller heap.
    pub divisor: usize,
    /// The least allocation between collections.
    pub least_threshold: usize,
    /// The longest that a collection of incremental mode may take in one stop, if the program has said.
    pub time_limit: Option<core::time::Duration>,
    /// Finalizers wait until the program asks for them.
    pub finalizes_on_demand: bool,
    /// Every object that a collection frees is reported.
    pub finds_leaks: bool,
    /// A tool will report what is reachable.
    pub is_inspected: bool,
    /// [`Host::trace_roots`] runs the program's code.
    pub has_root_hook: bool,
    /// Where the stack that the main thread is on begins.
    pub main_stack_bottom: usize,
}

/// Each comes with the collector's lock held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Start,
    /// The world is about to stop. A concurrent collection stops it several times.
    Stopping,
    /// The thread with this `pthread_t` has stopped.
    ThreadStopped(usize),
    Stopped,
    MarkStart,
    /// Exactly the reachable objects are marked.
    MarkEnd,
    /// This object's finalizer is now ready to run.
    Finalizable(usize),
    /// The marks are final: what has none now will be freed.
    Settled,
    Starting,
    ThreadStarting(usize),
    Started,
    SweepStart,
    SweepEnd,
    End,
    /// So many threads may mark.
    Markers(usize),
    /// The heap has grown to this size.
    Grown(usize),
    /// This object cannot be finalized, because it is on a cycle of objects with ordered finalizers.
    FinalizationCycle(usize),
}

/// No method returns a structure: on i686 the compiler's unwind table is wrong just after such an indirect call.
pub trait Host: Sync {
    fn read_knobs(&self, knobs: &mut Knobs);
    fn observe(&self, event: Event);
    /// Whether to do without an automatic collection that is about to begin.
    fn calls_off(&self) -> bool;
    /// Reports roots of the program's own. The world is stopped.
    fn trace_roots(&self, tracer: &mut dyn Tracer);
    /// Reports more of a thread's stack than the frames above `pointer`. The world is stopped.
    /// Returns false if the kernel would not say how far that stack reaches.
    #[must_use]
    fn trace_stack(&self, thread: &Thread, pointer: usize, tracer: &mut dyn Tracer) -> bool;
    /// Reports objects that no root or finalizer reaches, but that must outlast this collection.
    /// It may mark some by itself, and returns those.
    fn keep_dead_objects(&self, tracer: &mut dyn Tracer) -> Amount;
    /// Whether a library's data segment is a root. The world is stopped.
    fn wants_library(&self, name: &CStr, segment: Span) -> bool;
    /// Finalizers wait for the program to run them. No lock is held.
    fn finalizers_are_ready(&self);
}

impl dyn Host {
    pub fn knobs(&self) -> Knobs {
        let mut knobs = Knobs::default();
        self.read_knobs(&mut knobs);
        knobs
    }
}

/// Functions of the program's, each with its argument, in the order that they were added.
pub struct Callbacks<F: Copy>(Buffer<(F, usize)>);

impl<F: Copy> Callbacks<F> {
    pub(super) const fn new() -> Self {
        Callbacks(Buffer::new())
    }

    pub fn add(&mut self, function: F, data: usize) -> Result<(), OutOfMemory> {
        self.0.push((function, data))
    }

    /// Removes the latest that `is_wanted`, and says whether there was one.
    pub fn remove(&mut self, is_wanted: impl Fn(F, usize) -> bool) -> bool {
        let Some(index) = self.0.iter().rposition(|&(function, data)| is_wanted(function, data)) else { return false };
        self.0.remove(index..index + 1);
        true
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (F, usize)> {
        self.0.iter().copied()
    }
}

static HOST: OnceLock<&'static dyn Host> = OnceLock::new();

/// Call before any other use of the collector.
pub fn install(host: &'static dyn Host) {
    HOST.get_or_init(|| host);
}

pub(super) fn host() -> &'static dyn Host {
    *HOST.get().expect("every entry point initialises")
}

/// Looks at the heap when marking has ended, and may mark more. The world is stopped.
pub type Reviewer = fn(&Collector, &Modules);

static REVIEWER: OnceLock<Reviewer> = OnceLock::new();

/// Call before the first collection.
pub fn set_reviewer(reviewer: Reviewer) {
    REVIEWER.get_or_init(|| reviewer);
}

pub(super) fn review_marks(collector: &Collector, modules: &Modules) {
    if let Some(reviewer) = REVIEWER.get() {
        reviewer(collector, modules);
    }
}

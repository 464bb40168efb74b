//! Pins: the steps that a thread has yet to take in destroying objects, each on one object.
//!
//! Pins are roots, so whatever a `destroy` may read stays until it has run. They form an explicit
//! stack, so a chain of any length is released without recursion.
//!
//! With no memory for its pins, an object is *doomed* instead, by a bit in its trailer. A collection
//! that cannot pin the dead dooms them all, and leaves one pin that stands for a search of the heap.
//! Until that is done, collections free nothing.

use core::sync::atomic::Ordering::Relaxed;

use crate::collect::lock;
use crate::containers::Buffer;
use crate::heap::{MAP, Object, Trailer};
use crate::mark::{Rule, Tracer, trace_object};
use crate::os::OutOfMemory;
use crate::threads::Thread;

/// The low bits of a pin, whose rest is the start of its object.
pub(super) mod step {
    /// Nothing more.
    pub const KEEP: usize = 0;
    /// Release a count of it.
    pub const RELEASE: usize = 1;
    /// Call its `destroy`. A later collection frees it.
    pub const DESTROY: usize = 2;
    /// Release what it owns, destroy it and free it.
    pub const END: usize = 3;
    /// Destroy every doomed object. This pin has no object of its own.
    pub const SEARCH: usize = 4;
    pub const MASK: usize = 7;
}

/// A thread's pins, as seen by that thread.
#[derive(Clone, Copy)]
pub(super) struct Pins(pub &'static Thread);

impl Pins {
    /// `work` must not call out, or make the buffer grow without the collector's lock.
    #[inline]
    pub fn with<T>(self, work: impl FnOnce(&mut Buffer<usize>) -> T) -> T {
        // SAFETY: the thread is the caller. No `work` calls out, so the borrow is the only one;
        // a collection that stops the thread meanwhile only reads.
        work(unsafe { &mut *self.0.local.pins.get() })
    }

    #[inline]
    pub fn depth(self) -> usize {
        self.with(|pins| pins.len())
    }

    /// For a caller without the lock. The buffer moves only under it, where no collection can be reading.
    #[inline]
    pub fn push(self, object: Object, step: usize) -> Result<(), OutOfMemory> {
        let _locked = (self.with(|pins| pins.room()) == 0).then(lock);
        self.push_locked(object, step)
    }

    #[inline]
    pub fn push_locked(self, object: Object, step: usize) -> Result<(), OutOfMemory> {
        self.with(|pins| pins.push(object.start() | step))
    }
}

/// Reports what a thread needs for its destructors and finalizers. It is stopped, or is the caller.
pub fn trace(thread: &Thread, tracer: &mut dyn Tracer) {
    let local = &thread.local;
    // SAFETY: the thread is not running elsewhere, and a buffer is whole between instructions.
    let (pins, finalizing) = unsafe { (&*local.pins.get(), &*local.finalizing.get()) };
    for &pin in pins.iter().chain(finalizing.iter()).chain([&local.dying.load(Relaxed)]) {
        tracer.edge(0, pin & !step::MASK, Rule::Exact);
    }
}

pub fn has_doomed_objects(thread: &Thread) -> bool {
    // SAFETY: as in `trace`.
    unsafe { &*thread.local.pins.get() }.contains(&step::SEARCH)
}

pub(super) fn is_doomed(object: Object) -> bool {
    object.trailer().is_some_and(Trailer::is_doomed)
}

pub(super) fn doom(object: Object) {
    if let Some(trailer) = object.trailer() {
        trailer.set_doomed();
    }
}

/// Visits the objects that `object` reports, until a visit fails.
#[inline]
pub(super) fn try_children(
    object: Object,
    mut visit: impl FnMut(Object) -> Result<(), OutOfMemory>,
) -> Result<(), OutOfMemory> {
    let mut result = Ok(());
    trace_object(object, &mut |_, word, _| {
        if result.is_ok()
            && let Some(child) = MAP.view().object(word)
        {
            result = visit(child);
        }
    });
    result
}

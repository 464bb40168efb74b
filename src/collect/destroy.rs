//! Running `destroy` for dead typed objects, and releasing what counted ones own.
//!
//! Each thread has a stack of *pins*: steps that it has yet to take, each on one object. Pins are
//! roots, so whatever a `destroy` may read stays until it has run; and being an explicit stack,
//! they release a chain of any length without recursion.
//!
//! With no memory for its pins, an object is *doomed* instead, by a bit in its trailer. A collection
//! that cannot pin the dead dooms them all, and leaves one pin that stands for a search of the heap.
//! Until that is done, collections free nothing.

use core::sync::atomic::Ordering::{Relaxed, Release};

use super::attach::attach;
use super::{Collector, counts, free, lock, stats};
use crate::containers::Buffer;
use crate::heap::{Heap, Kind, MAP, Object, Trailer};
use crate::mark::{Rule, Tracer, trace_object};
use crate::os::print::report;
use crate::span::Span;
use crate::threads::Thread;

/// The low bits of a pin, whose rest is the start of its object.
mod step {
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
struct Pins(&'static Thread);

impl Pins {
    #[inline]
    fn with<T>(self, work: impl FnOnce(&mut Buffer<usize>) -> T) -> T {
        // SAFETY: the thread is the caller. No `work` calls out, so the borrow is the only one;
        // a collection that stops the thread meanwhile only reads.
        work(unsafe { &mut *self.0.local.pins.get() })
    }

    /// The buffer moves only under the lock, where no collection can be reading it.
    #[inline]
    fn push(self, pin: usize) -> Option<()> {
        let _locked = (self.with(|pins| pins.room()) == 0).then(lock);
        self.with(|pins| pins.push(pin).ok())
    }
}

pub(super) fn trace_pins(thread: &Thread, tracer: &mut dyn Tracer) {
    let local = &thread.local;
    // SAFETY: the thread is stopped or is the caller, and a buffer is whole between instructions.
    let (pins, finalizing) = unsafe { (&*local.pins.get(), &*local.finalizing.get()) };
    for &pin in pins.iter().chain(finalizing.iter()).chain([&local.dying.load(Relaxed)]) {
        tracer.edge(0, pin & !step::MASK, Rule::Exact);
    }
}

pub(super) fn has_doomed_objects(thread: &Thread) -> bool {
    // SAFETY: as in `trace_pins`.
    unsafe { &*thread.local.pins.get() }.contains(&step::SEARCH)
}

fn is_doomed(object: Object) -> bool {
    object.trailer().is_some_and(Trailer::is_doomed)
}

fn doom(object: Object) {
    object.trailer().inspect(|trailer| trailer.set_doomed());
}

/// Visits the objects that `object` reports, and says whether every visit succeeded.
#[inline]
fn try_children(object: Object, mut visit: impl FnMut(Object) -> Option<()>) -> Option<()> {
    let mut result = Some(());
    trace_object(object, &mut |_, word, _| {
        result = result.and_then(|()| MAP.view().object(word).map_or(Some(()), &mut visit))
    });
    result
}

/// Ends an object that the program has freed, or whose last count it has released.
pub fn destroy_and_free(object: Object) {
    let Some(thread) = attach() else { return doom(object) };
    if thread.local.is_destroying.get() {
        Pins(thread).push(object.start() | step::END).unwrap_or_else(|| doom(object));
    } else {
        run(Pins(thread), Some(object));
    }
}

/// Takes the steps that a collection has left to the caller, and says whether there were any.
pub(super) fn run_pending() -> bool {
    let pins = Thread::active().filter(|thread| !thread.local.is_destroying.get()).map(Pins);
    pins.filter(|pins| pins.with(|pins| !pins.is_empty())).map(|pins| run(pins, None)).is_some()
}

fn run(pins: Pins, first: Option<Object>) {
    let local = &pins.0.local;
    local.is_destroying.set(true);
    first.inspect(|&object| end(pins, object));
    take_steps(pins, 0);
    local.dying.store(0, Release);
    local.is_destroying.set(false);
    if pins.with(|pins| pins.room()) > 1 << 17 {
        let _locked = lock();
        pins.with(|pins| pins.shrink(0));
    }
}

/// Takes steps until only `depth` pins are left.
fn take_steps(pins: Pins, depth: usize) {
    while let Some(pin) = pins.with(|pins| pins.last().copied().filter(|_| pins.len() > depth)) {
        if pin == step::SEARCH {
            destroy_doomed(pins);
        }
        let start = pin & !step::MASK;
        pins.0.local.dying.store(start, Release);
        core::sync::atomic::compiler_fence(core::sync::atomic::Ordering::SeqCst);
        pins.with(Buffer::pop);
        match (pin & step::MASK, MAP.view().object(start)) {
            (step::RELEASE, _) => match counts::release_only(start) {
                Ok(last) => last.map_or((), |object| end(pins, object)),
                Err(refusal) => report!("GC_decref({start:#x}): {refusal}, yet a counted object pointed to it"),
            },
            (step::DESTROY, Some(object)) => call_destroy(object),
            (step::END, Some(object)) => end(pins, object),
            _ => {}
        }
    }
}

#[cold]
fn destroy_doomed(pins: Pins) {
    let (depth, mut rest) = (pins.with(|pins| pins.len()), MAP.bounds());
    let next_block = |rest| {
        let _locked = lock();
        MAP.blocks_in(rest).find(|block| block.kind.has_type() && block.objects().any(is_doomed))
    };
    // Only a collection frees a doomed object, so its block stays.
    while let Some(block) = next_block(rest) {
        for object in block.objects().filter(|&object| is_doomed(object)) {
            let is_owned = |child: Object| child.counts().and(child.live_type()).is_some() && !is_doomed(child);
            if object.kind() == Kind::COUNTED {
                // A count that finds no pin even now is never released.
                try_children(
                    object,
                    |child| if is_owned(child) { pins.push(child.start() | step::RELEASE) } else { Some(()) },
                );
            }
            object.trailer().inspect(|trailer| trailer.set_destroyed());
            call_destroy(object);
            take_steps(pins, depth);
        }
        rest = Span::new(block.span().end, rest.end);
    }
}

fn call_destroy(object: Object) {
    if let Some(destroy) = object.trailer().and_then(|trailer| trailer.object_type()?.destroy) {
        // SAFETY: the contract of `GC_type`.
        unsafe { destroy(object.start()) }
    }
}

fn end(pins: Pins, object: Object) {
    // One that a collection has found dead is that collection's to destroy.
    let Some((trailer, of)) = object.trailer().zip(object.live_type()).filter(|_| !is_doomed(object)) else { return };
    pins.0.local.dying.store(object.start(), Release);
    let depth = pins.with(|pins| pins.len());
    let pinned = try_children(object, |child| match (object.kind(), child.kind()) {
        (Kind::COUNTED, Kind::COUNTED) => pins.push(child.start() | step::RELEASE),
        _ if of.destroy.is_some() => pins.push(child.start() | step::KEEP),
        _ => Some(()),
    });
    if pinned.is_none() {
        pins.with(|pins| pins.truncate(depth));
        return doom(object);
    }
    trailer.set_destroyed();
    call_destroy(object);
    free::discard(object);
}

fn dead_objects(heap: &Heap) -> impl Iterator<Item = Object> {
    let all = heap.objects_of(Kind::MORTAL).chain(heap.objects_of(Kind::COUNTED));
    all.filter(|object| !object.is_marked() && object.live_type().is_some())
}

impl Collector {
    /// Pins the dead objects that have a `destroy`, and marks what those can read.
    pub(super) fn queue_destructors(&mut self) {
        self.cycle.counted_before = self.cycle.counted_before.saturating_sub(stats::forget_kept());
        let Some(pins) = Thread::current().map(Pins) else { return };
        let depth = pins.with(|pins| pins.len());
        let mut dead = Buffer::new();
        let listed = dead_objects(&self.heap).try_for_each(|object| dead.push(object).ok());
        if listed.and_then(|()| self.pin_dead(pins, &dead)).is_none() {
            pins.with(|pins| pins.truncate(depth));
            // With no room for even this pin, they all wait for the next collection.
            if pins.with(|pins| pins.push(step::SEARCH).ok()).is_some() {
                // Some of those listed may be marked by now.
                dead.iter().copied().chain(dead_objects(&self.heap)).for_each(doom);
            }
            dead_objects(&self.heap).for_each(|object| self.marker.edge(0, object.start(), Rule::Exact));
            self.close();
        }
    }

    fn pin_dead(&mut self, pins: Pins, dead: &[Object]) -> Option<()> {
        let push = |object: Object, step| pins.with(|pins| pins.push(object.start() | step).ok());
        let with_destroy = || dead.iter().filter(|object| object.live_type().is_some_and(|of| of.destroy.is_some()));

        // Counts that the dead hold on the living. This comes first, while marks tell them apart.
        for &object in dead.iter().filter(|object| object.kind() == Kind::COUNTED) {
            let is_owned = |child: Object| child.kind() == Kind::COUNTED && child.is_marked();
            try_children(object, |child| if is_owned(child) { push(child, step::RELEASE) } else { Some(()) })?;
        }
        // It takes a second trace, which only an exact count is worth.
        if self.roots.are_exact {
            stats::note_kept(with_destroy().copied());
        }
        with_destroy().for_each(|object| self.marker.edge(0, object.start(), Rule::Exact));
        self.close();

        // None of them will be traced again, so pins must hold all that they point to.
        for &object in dead.iter().filter(|object| object.is_marked()) {
            try_children(object, |child| push(child, step::KEEP))?;
        }
        with_destroy().try_for_each(|&object| push(object, step::DESTROY))?;
        dead.iter().filter_map(|object| object.trailer()).for_each(|trailer| trailer.set_destroyed());
        Some(())
    }
}

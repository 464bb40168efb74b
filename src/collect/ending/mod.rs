//! What ends objects: weak references, finalizers, destructors, reference counts and explicit frees.
//!
//! The tables are in [`links`], [`finalizers`], [`ephemerons`] and [`destructors`], and a collection
//! settles them while the world is stopped. The rest runs on the program's threads, each file using
//! only those after it: [`free`], [`destroy`], [`escape`], [`discard`], [`counts`], [`pins`].

pub mod counts;
pub mod destroy;
mod destructors;
pub mod discard;
pub mod ephemerons;
mod escape;
pub mod finalize;
pub mod finalizers;
pub mod free;
pub mod links;
pub(super) mod pins;
mod screened;

use super::host::{Callbacks, Event, host};
use super::marking::Marking;
use crate::heap::{Amount, Heap, Object, flag};
use crate::roots::Roots;

pub type WeakSweeper = unsafe extern "C-unwind" fn(data: usize);

/// All that the program has asked to happen when objects die.
pub struct Endings {
    pub weak_sweepers: Callbacks<WeakSweeper>,
    /// Cleared when their objects become unreachable.
    pub short_links: links::Links,
    pub finalizers: finalizers::Finalizers,
    /// Cleared when no finalizer can reach their objects either.
    pub long_links: links::Links,
    destructors: destructors::Destructors,
}

/// The dead objects that a collection has marked for the sake of their last callbacks.
#[derive(Clone, Copy)]
pub struct Revived {
    pub for_finalizers: Amount,
    pub for_destructors: Amount,
    /// Objects that the collection before kept for destructors, and so has counted as dead.
    pub counted_before: usize,
    /// An object that can never be finalized, because it is on a cycle of ordered finalizers.
    pub finalization_cycle: Option<usize>,
}

impl Revived {
    pub const NONE: Revived = Revived {
        for_finalizers: Amount::NONE,
        for_destructors: Amount::NONE,
        counted_before: 0,
        finalization_cycle: None,
    };
}

impl Endings {
    pub(super) const fn new() -> Endings {
        Endings {
            weak_sweepers: Callbacks::new(),
            short_links: links::Links::new(),
            finalizers: finalizers::Finalizers::new(),
            long_links: links::Links::new(),
            destructors: destructors::Destructors::new(),
        }
    }

    /// Call when exactly the reachable objects are marked.
    pub(super) fn settle(&mut self, heap: &Heap, roots: &Roots, marking: &mut Marking) -> Revived {
        let mut revived = Revived::NONE;
        for (function, data) in self.weak_sweepers.iter() {
            // SAFETY: the contract of `GC_add_weak_sweeper`.
            unsafe { function(data) };
        }
        self.short_links.clear_dead();
        revived.for_finalizers = marking.measure(|marking| revived.finalization_cycle = self.finalizers.queue(marking));
        self.long_links.clear_dead();
        let traced = marking.measure(|marking| {
            revived.for_finalizers.merge(host().keep_dead_objects(marking.marker()));
            marking.close();
        });
        revived.for_finalizers.merge(traced);
        revived.counted_before = self.destructors.take_counted();
        revived.for_destructors = self.destructors.queue(heap, roots, marking);
        self.short_links.forget_in_dead_objects();
        self.long_links.forget_in_dead_objects();
        self.forget_screening();
        host().observe(Event::Settled);
        revived
    }

    /// How many finalizers and weak links are registered.
    pub(super) fn entries(&self) -> usize {
        self.finalizers.registered.len() + self.short_links.0.len() + self.long_links.0.len()
    }

    /// A concurrent collection begins.
    pub(super) fn plan_screening(&mut self) {
        self.finalizers.registered.plan_screening();
        self.short_links.0.plan_screening();
        self.long_links.0.plan_screening();
    }

    /// Takes a short step of [`screened`]'s work, and says whether that was the last.
    pub(super) fn screen(&mut self, marking: &mut Marking) -> bool {
        const ENTRIES: usize = 1024;
        self.finalizers.screen(ENTRIES, marking) && self.short_links.screen(ENTRIES) && self.long_links.screen(ENTRIES)
    }

    pub(super) fn forget_unfinished_screening(&mut self) {
        self.finalizers.registered.forget_unfinished_screening();
        self.short_links.0.forget_unfinished_screening();
        self.long_links.0.forget_unfinished_screening();
    }

    pub(super) fn forget_screening(&mut self) {
        self.finalizers.registered.forget_screening();
        self.short_links.0.forget_screening();
        self.long_links.0.forget_screening();
    }

    /// Cancels the finalizer of an object that is being freed, and the weak links that lie in it.
    fn detach_from(&mut self, object: Object) {
        if object.block.flags() & flag::ATTACHED != 0 {
            self.finalizers.cancel(object);
            self.short_links.cancel_within(object.span());
            self.long_links.cancel_within(object.span());
        }
    }
}

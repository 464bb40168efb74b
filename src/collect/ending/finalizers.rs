//! Finalizers: functions that get one last look at an unreachable object.

use super::screened::Screened;
use crate::collect::host::{Event, host};
use crate::collect::marking::Marking;
use crate::collect::stats;
use crate::containers::Buffer;
use crate::heap::{MAP, Object, flag};
use crate::mark::{Rule, Tracer, trace_object};
use crate::os::{OutOfMemory, arch};

pub type Function = unsafe extern "C-unwind" fn(object: usize, data: usize);

/// Which other finalizers have to wait for this one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// Those of all that its object reaches.
    Topological,
    /// The same, but the object's pointers to itself do not count.
    IgnoringSelf,
    /// None.
    Unordered,
    /// As `Topological`, and it waits in turn for unordered ones whose objects reach its own.
    Last,
}

#[derive(Clone, Copy)]
pub struct Finalizer {
    pub function: Function,
    pub data: usize,
    pub order: Order,
}

/// Set in the address of a ready object that has been freed, which keeps the queue's order.
const CANCELLED: usize = 1;

/// Invariants: `ready` has room for all that are registered, so that queueing needs no memory.
/// Its last entry is not cancelled.
pub struct Finalizers {
    /// By the start of the object.
    pub(super) registered: Screened<Finalizer>,
    ready: Buffer<(usize, Finalizer)>,
    /// Whether `ready` is in order of address. Only a program that frees objects pays for that.
    is_sorted: bool,
    /// Whether a collection has left some ready since the program was last told.
    has_news: bool,
}

impl Finalizers {
    pub const fn new() -> Finalizers {
        Finalizers { registered: Screened::new(), ready: Buffer::new(), is_sorted: true, has_news: false }
    }

    pub fn registered(&self) -> impl Iterator<Item = usize> {
        self.registered.iter().map(|(object, _)| object)
    }

    /// Sets an object's finalizer, and returns the one it had.
    pub fn set(&mut self, object: Object, finalizer: Finalizer) -> Result<Option<Finalizer>, OutOfMemory> {
        object.block.set_flag(flag::ATTACHED);
        if self.ready.room() <= self.registered.len() && !self.registered.contains(object.start()) {
            self.ready.reserve(self.registered.len() + 1)?;
        }
        self.registered.set(object.start(), finalizer)
    }

    pub fn unset(&mut self, object: Object) -> Option<Finalizer> {
        self.registered.remove(object.start())
    }

    /// The object is being freed.
    pub(super) fn cancel(&mut self, object: Object) {
        self.unset(object);
        if !core::mem::replace(&mut self.is_sorted, true) {
            self.ready.sort_unstable_by_key(|&(start, _)| start);
        }
        let first = self.ready.partition_point(|&(start, _)| start < object.start());
        for (start, _) in self.ready[first..].iter_mut().take_while(|(start, _)| *start == object.start()) {
            *start |= CANCELLED;
        }
        self.publish();
    }

    /// Makes every finalizer ready, whether or not its object is reachable.
    pub fn make_all_ready(&mut self) {
        self.registered.retain(|object, finalizer| self.ready.push((object, finalizer)).is_err());
        self.is_sorted = false;
        self.publish();
    }

    /// Call after each change to the queue.
    fn publish(&mut self) {
        while self.ready.last().is_some_and(|(start, _)| start & CANCELLED != 0) {
            self.ready.pop();
        }
        stats::READY_FINALIZERS.set(self.ready.len());
    }

    /// Takes the next finalizer to run, with its object.
    pub(super) fn next_ready(&mut self) -> Option<(usize, Finalizer)> {
        let next = self.ready.pop();
        if next.is_none() {
            self.ready.shrink(self.registered.len().max(1 << 16));
        }
        self.publish();
        next
    }

    /// Whether a collection has left some ready since this was last asked.
    pub(super) fn take_news(&mut self) -> bool {
        core::mem::take(&mut self.has_news)
    }

    /// Reports the objects that are ready, and the data of every finalizer.
    pub fn trace_roots(&self, tracer: &mut dyn Tracer) {
        for &(object, finalizer) in self.ready.iter().filter(|(start, _)| start & CANCELLED == 0) {
            tracer.edge(0, object, Rule::Exact);
            trace_data(finalizer, tracer);
        }
        for (_, finalizer) in self.registered.in_doubt() {
            trace_data(finalizer, tracer);
        }
    }

    /// See [`Screened::screen`]. It marks the data of those that it screens.
    pub(super) fn screen(&mut self, count: usize, marking: &mut Marking) -> bool {
        self.registered.screen(count, |start, finalizer| {
            trace_data(finalizer, marking.marker());
            if_white(start).is_none()
        })
    }

    /// Makes ready the finalizers of the dead objects that need wait for no other, and marks all that
    /// any dead object's finalizer could reach. Returns an object that waits for itself, if there is one.
    pub(super) fn queue(&mut self, marking: &mut Marking) -> Option<usize> {
        let first = self.ready.len();
        let on_cycle = self.mark_from_ordered(marking);
        self.registered.retain_in_doubt(|start, finalizer| {
            let is_dead = if_white(start).is_some();
            if is_dead {
                self.ready.push((start, finalizer)).expect("the queue has room");
            }
            !is_dead
        });
        if self.ready[first..].iter().any(|(_, finalizer)| finalizer.order == Order::Last) {
            self.hold_back_last(first, marking);
        }
        for &(start, _) in &self.ready[first..] {
            marking.keep(start);
        }
        marking.close();
        for &(start, _) in &self.ready[first..] {
            host().observe(Event::Finalizable(start));
        }
        self.has_news |= !self.ready.is_empty();
        self.is_sorted &= self.ready.len() == first;
        self.publish();
        on_cycle
    }

    /// Marks what the dead objects with ordered finalizers reach, since that must wait for them.
    fn mark_from_ordered(&self, marking: &mut Marking) -> Option<usize> {
        let ordered = || self.registered.in_doubt().filter(|(_, finalizer)| finalizer.order != Order::Unordered);
        let mut ahead = ordered().skip(8);
        let mut on_cycle = None;
        for (start, finalizer) in ordered() {
            if let Some((later, _)) = ahead.next() {
                arch::prefetch(later);
            }
            if let Some(object) = if_white(start) {
                mark_children(object, finalizer.order, marking);
                if object.is_marked() {
                    on_cycle.get_or_insert(start);
                }
            }
        }
        on_cycle
    }

    /// Registers again each [`Order::Last`] finalizer, among those ready from `first` on, that another reaches.
    fn hold_back_last(&mut self, first: usize, marking: &mut Marking) {
        for &(start, _) in &self.ready[first..] {
            if let Some(object) = if_white(start) {
                mark_children(object, Order::Last, marking);
            }
        }
        let mut index = 0;
        self.ready.retain(|&mut (start, finalizer)| {
            index += 1;
            let waits = index > first && finalizer.order == Order::Last && if_white(start).is_none();
            !waits || self.registered.set(start, finalizer).is_err()
        });
    }
}

fn trace_data(finalizer: Finalizer, tracer: &mut dyn Tracer) {
    if finalizer.data != 0 {
        tracer.edge(0, finalizer.data, Rule::Interior);
    }
}

fn if_white(start: usize) -> Option<Object> {
    MAP.view().object(start).filter(|object| !object.survives())
}

fn mark_children(object: Object, order: Order, marking: &mut Marking) {
    if order == Order::IgnoringSelf {
        trace_object(object, &mut |slot, word, rule| {
            if !object.span().contains(word) {
                marking.marker().edge(slot, word, rule);
            }
        });
    } else {
        marking.trace(object);
    }
    marking.close();
}

//! Finalizers: functions that get one last look at an unreachable object.

use super::attach::attach;
use super::host::{Event, host};
use super::{Collector, lock, stats};
use crate::containers::{Buffer, Table};
use crate::heap::{MAP, Object, flag};
use crate::mark::{Rule, Tracer, trace_object};
use crate::os::arch;
use crate::threads::Thread;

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
    registered: Table<Finalizer>,
    ready: Buffer<(usize, Finalizer)>,
    /// Whether `ready` is in order of address. Only a program that frees objects pays for that.
    is_sorted: bool,
    /// Whether a collection has left some ready since the program was last told.
    has_news: bool,
}

impl Finalizers {
    pub const fn new() -> Finalizers {
        Finalizers { registered: Table::new(), ready: Buffer::new(), is_sorted: true, has_news: false }
    }

    pub fn registered(&self) -> impl Iterator<Item = usize> {
        self.registered.iter().map(|(object, _)| object)
    }

    /// Sets an object's finalizer, and returns the one it had. Fails for want of memory.
    pub fn set(&mut self, object: Object, finalizer: Finalizer) -> Option<Option<Finalizer>> {
        object.block.set_flag(flag::ATTACHED, true);
        match self.registered.get_mut(object.start()) {
            Some(known) => Some(Some(core::mem::replace(known, finalizer))),
            None => {
                self.ready.reserve(self.registered.len() + 1).ok()?;
                self.registered.insert(object.start(), finalizer).ok().map(|()| None)
            }
        }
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

    pub(super) fn trace_roots(&self, tracer: &mut dyn Tracer) {
        let ready = || self.ready.iter().copied().filter(|(start, _)| start & CANCELLED == 0);
        ready().for_each(|(object, _)| tracer.edge(0, object, Rule::Exact));
        let all = self.registered.iter().chain(ready());
        all.filter(|(_, finalizer)| finalizer.data != 0)
            .for_each(|(_, finalizer)| tracer.edge(0, finalizer.data, Rule::Interior));
    }
}

fn if_white(start: usize) -> Option<Object> {
    MAP.view().object(start).filter(|object| !object.survives())
}

impl Collector {
    /// Makes ready the finalizers of the dead objects that need wait for no other, and marks all
    /// that any dead object's finalizer could reach.
    pub(super) fn queue_finalizers(&mut self) {
        let mut registered = core::mem::replace(&mut self.finalizers.registered, Table::new());
        let first = self.finalizers.ready.len();

        // What an ordered finalizer can reach must wait.
        let ordered = || registered.iter().filter(|(_, finalizer)| finalizer.order != Order::Unordered);
        let mut ahead = ordered().skip(8);
        for (start, finalizer) in ordered() {
            ahead.next().inspect(|&(later, _)| arch::prefetch(later));
            if let Some(object) = if_white(start) {
                self.mark_children(object, finalizer.order);
                self.cycle.finalization_cycle = self.cycle.finalization_cycle.or(object.is_marked().then_some(start));
            }
        }
        drop(ahead);
        let mut ready = core::mem::take(&mut self.finalizers.ready);
        registered.retain(|start, finalizer| {
            if_white(start).map(|_| ready.push((start, finalizer)).expect("the queue has room")).is_none()
        });

        if ready[first..].iter().any(|(_, finalizer)| finalizer.order == Order::Last) {
            ready[first..]
                .iter()
                .filter_map(|&(start, _)| if_white(start))
                .for_each(|object| self.mark_children(object, Order::Last));
            let mut index = 0;
            ready.retain(|&mut (start, finalizer)| {
                index += 1;
                let waits = index > first && finalizer.order == Order::Last && if_white(start).is_none();
                !waits || registered.insert(start, finalizer).is_err()
            });
        }
        ready[first..].iter().for_each(|&(start, _)| self.marker.edge(0, start, Rule::Exact));
        self.close();
        ready[first..].iter().for_each(|&(start, _)| host().observe(Event::Finalizable(start)));

        let has_news = self.finalizers.has_news || !ready.is_empty();
        let is_sorted = self.finalizers.is_sorted && ready.len() == first;
        self.finalizers = Finalizers { registered, ready, is_sorted, has_news };
        self.finalizers.publish();
    }

    fn mark_children(&mut self, object: Object, order: Order) {
        if order == Order::IgnoringSelf {
            trace_object(object, &mut |slot, word, rule| {
                if !object.span().contains(word) {
                    self.marker.edge(slot, word, rule);
                }
            });
        } else {
            self.trace_now(object);
        }
        self.close();
    }
}

/// Notes that the thread is in a finalizer or the notifier. Either may leave by `longjmp`, so
/// the note is a stack address, which later calls compare with their own.
struct Nesting(&'static Thread, usize);

impl Nesting {
    #[inline(always)]
    fn enter(thread: &'static Thread) -> Nesting {
        let is_inner = is_nested(thread);
        let outer = thread.local.finalizing_at.replace(arch::stack_pointer());
        Nesting(thread, if is_inner { outer } else { 0 })
    }
}

impl Drop for Nesting {
    fn drop(&mut self) {
        self.0.local.finalizing_at.set(self.1);
    }
}

/// Runs the finalizers that are ready, and says how many that was.
pub fn run_ready() -> usize {
    let Some(thread) = attach().filter(|_| stats::READY_FINALIZERS.get() > 0) else { return 0 };
    let (local, is_nested, _nesting) = (&thread.local, is_nested(thread), Nesting::enter(thread));
    let (mut count, mut outer_pins) = (0, None);
    loop {
        let mut collector = lock();
        // SAFETY: only the holder of the lock uses it.
        let pins = unsafe { &mut *local.finalizing.get() };
        pins.truncate(*outer_pins.get_or_insert(if is_nested { pins.len() } else { 0 }));
        let Finalizers { ready, registered, .. } = &mut collector.finalizers;
        let Some((object, finalizer)) = ready.pop() else {
            ready.shrink(registered.len().max(1 << 16));
            return count;
        };
        // The stack holds them too, unless roots are exact.
        let _ = pins.extend(&[object, finalizer.data]);
        collector.finalizers.publish();
        drop(collector);
        // SAFETY: the contract of `GC_register_finalizer`.
        unsafe { (finalizer.function)(object, finalizer.data) };
        arch::hold(object);
        count += 1;
    }
}

/// Whether the thread seems to be inside a finalizer.
fn is_nested(thread: &Thread) -> bool {
    arch::stack_pointer() < thread.local.finalizing_at.get()
}

/// After a collection: runs the ready finalizers, or tells the program to. Says whether any may
/// have run.
pub(super) fn run_or_announce() -> bool {
    /// Finalizers that allocate must not nest without end, yet one may never return.
    const SKIPS: u32 = 32;
    let Some(thread) = (stats::READY_FINALIZERS.get() > 0).then(attach).flatten() else { return false };
    let skipped = &thread.local.finalizers_skipped;
    skipped.set(if is_nested(thread) { skipped.get() + 1 } else { 0 });
    if skipped.get() != 0 && (skipped.get() < SKIPS || !skipped.get().is_power_of_two()) {
        return false;
    }
    if !host().policy().finalizes_on_demand {
        return run_ready() > 0;
    }
    let has_news = core::mem::take(&mut lock().finalizers.has_news);
    if has_news {
        let _nesting = Nesting::enter(thread);
        host().finalizers_are_ready();
    }
    has_news
}

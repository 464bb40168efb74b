//! The collector: the one heap, the lock around it, and everything that decides an object's fate.
//!
//! Start with [`cycle`]. Locks are taken in this order: the loader's, the collector's, the rest.

pub mod allocate;
pub mod attach;
mod concurrent;
pub mod counts;
pub mod cycle;
pub mod destroy;
pub mod ephemerons;
pub mod finalizers;
pub mod free;
mod generations;
pub mod host;
pub mod links;
pub mod options;
mod pacing;
mod record;
mod root_set;
pub mod stats;
pub mod stopper;
mod verify;

pub use record::Reason;
pub use root_set::{Callback, RootTracer, WeakSweeper};

use crate::containers::Buffer;
use crate::heap::{Heap, MAP, Object};
use crate::mark::Marker;
use crate::os::{Guard, Lock};
use crate::roots::Roots;
use crate::threads::Registry;

pub struct Collector {
    pub heap: Heap,
    pub threads: Registry,
    pub roots: Roots,
    pub root_tracers: Buffer<Callback<RootTracer>>,
    pub weak_sweepers: Buffer<Callback<WeakSweeper>>,
    pub finalizers: finalizers::Finalizers,
    /// Cleared when their objects become unreachable.
    pub short_links: links::Links,
    /// Cleared when no finalizer can reach their objects either.
    pub long_links: links::Links,
    marker: Marker,
    ephemerons: ephemerons::Waiting,
    pacer: pacing::Pacer,
    concurrent: concurrent::Concurrent,
    generations: generations::Generations,
    /// About the collection under way, or else the last one.
    cycle: record::Record,
}

// SAFETY: nothing in it belongs to a particular thread.
unsafe impl Send for Collector {}

static COLLECTOR: Lock<Collector> = Lock::new(Collector {
    heap: Heap::new(&MAP),
    threads: Registry::new(),
    roots: Roots::new(),
    root_tracers: Buffer::new(),
    weak_sweepers: Buffer::new(),
    finalizers: finalizers::Finalizers::new(),
    short_links: links::Links::new(),
    long_links: links::Links::new(),
    marker: Marker::new(&MAP),
    ephemerons: ephemerons::Waiting::new(),
    pacer: pacing::Pacer::new(),
    concurrent: concurrent::Concurrent::new(),
    generations: generations::Generations::new(),
    cycle: record::Record::new(),
});

pub type Locked = Guard<'static, Collector>;

pub fn lock() -> Locked {
    COLLECTOR.lock()
}

/// Whether the caller holds the lock, and so is a callback or has had it lent.
pub fn is_locked_by_caller() -> bool {
    COLLECTOR.is_mine()
}

/// Ends a loan of the lock to the program, if the caller has one.
pub fn take_back_lock() -> Option<Locked> {
    COLLECTOR.take_back()
}

/// Whether what `address` points into will outlive the marking under way, as things stand.
/// Anything outside the heap does.
pub fn survives(address: usize) -> bool {
    judge(address, Object::survives)
}

/// Applies `verdict` to the object at `address`. Freed memory fails, and foreign memory passes.
pub fn judge(address: usize, verdict: fn(Object) -> bool) -> bool {
    let view = MAP.view();
    view.cell(address).map_or_else(|| !view.was_freed(address), |cell| !cell.is_free() && verdict(cell))
}

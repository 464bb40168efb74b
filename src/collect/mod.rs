//! The collector: the one heap, the lock around it, and everything that decides an object's fate.
//!
//! Start with [`cycle`]. The collector's lock is taken before any other of ours.

pub mod allocate;
pub mod attach;
pub mod callback_marks;
mod callback_objects;
mod concurrent;
mod concurrent_mode;
mod cycle;
pub mod ending;
pub mod external;
pub mod fork;
mod generations;
pub mod host;
mod incremental;
pub mod initiator;
mod marking;
pub mod options;
mod record;
mod resources;
mod root_set;
pub mod stats;
pub mod supply;
pub mod triggers;
mod verify;
pub mod world;

pub use concurrent::Effort;
pub use concurrent_mode::seems_concurrent;
pub use root_set::{RootSet, RootTracer};

use crate::heap::{Heap, MAP};
use crate::mark::WriteTracker;
use crate::os::{Guard, Lock, identity};
pub use crate::policy::Reason;
use crate::policy::generations::Preference;
use crate::policy::manner::Manners;
use crate::policy::pacing::Pacer;
use crate::roots::Roots;
use crate::threads::Registry;

/// The parts of the collector. Each keeps its state to itself, and is handed the others that it needs.
pub struct Collector {
    pub heap: Heap,
    pub threads: Registry,
    pub roots: Roots,
    pub root_tracers: host::Callbacks<RootTracer>,
    pub endings: ending::Endings,
    pub resources: resources::Resources,
    marking: marking::Marking,
    writes: WriteTracker,
    pacer: Pacer,
    triggers: triggers::Triggers,
    concurrent: concurrent::Concurrent,
    manners: Manners,
    generations: generations::Generations,
    /// About the collection under way, or else the last one.
    cycle: record::Record,
    /// Whether the last collection ran a hook that pushes roots.
    had_root_hook: bool,
    /// Allocations since `GC_STRESS` last forced a collection.
    unstressed: usize,
}

// SAFETY: nothing in it belongs to a particular thread.
unsafe impl Send for Collector {}

static COLLECTOR: Lock<Collector> = Lock::new(Collector {
    heap: Heap::new(&MAP),
    threads: Registry::new(),
    roots: Roots::new(),
    root_tracers: host::Callbacks::new(),
    endings: ending::Endings::new(),
    resources: resources::Resources::new(),
    marking: marking::Marking::new(),
    writes: WriteTracker::new(),
    pacer: Pacer::new(),
    triggers: triggers::Triggers::new(),
    concurrent: concurrent::Concurrent::new(),
    manners: Manners::new(),
    generations: generations::Generations::new(),
    cycle: record::Record::new(),
    had_root_hook: false,
    unstressed: 0,
});

impl Collector {
    /// Says when to make minor collections. Call before the first collection.
    pub fn prefer_minor_collections(&mut self, preference: Preference) {
        self.generations.prefer(preference);
    }
}

pub type Locked = Guard<'static, Collector>;

pub fn lock() -> Locked {
    let mut collector = COLLECTOR.lock();
    if !identity::is_unchanged() {
        fork::notice(&mut collector);
    }
    collector
}

/// Whether the caller holds the lock, and so is a callback or has had it lent.
pub fn is_locked_by_caller() -> bool {
    COLLECTOR.is_mine()
}

/// Ends a loan of the lock to the program, if the caller has one.
pub fn take_back_lock() -> Option<Locked> {
    COLLECTOR.take_back()
}

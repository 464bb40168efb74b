//! The stacks of collected objects, by address.
//!
//! Nothing is told when an object dies. Its entry stays until its memory is handed out again, which
//! is soon enough: a report looks up only the objects that are allocated.

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::collect::lock;
use crate::containers::Table;
use crate::os::{Lock, Mapping, OutOfMemory};
use crate::span::{PAGE, Span};

/// Pages share a counter only if they are a gigabyte apart.
const COUNTERS: usize = 1 << 18;

pub struct Samples {
    /// Taken only under the collector's lock.
    stacks: Lock<Table<u32>>,
    /// How many entries lie in each page, so that most allocations need not take the lock.
    per_page: &'static [AtomicU32; COUNTERS],
}

impl Samples {
    /// The caller holds the collector's lock.
    pub fn new() -> Result<Samples, OutOfMemory> {
        let memory = Mapping::new(size_of::<[AtomicU32; COUNTERS]>())?.leak();
        // SAFETY: the memory is zeroed, and ours for ever.
        Ok(Samples { stacks: Lock::new(Table::new()), per_page: unsafe { &*(memory.start as *const _) } })
    }

    #[inline(always)]
    fn counter(&self, address: usize) -> &AtomicU32 {
        &self.per_page[address / PAGE % COUNTERS]
    }

    /// The caller holds the collector's lock.
    pub fn stack_at(&self, start: usize) -> Option<u32> {
        if self.counter(start).load(Relaxed) == 0 { None } else { self.stacks.lock().get_mut(start).copied() }
    }

    pub fn insert(&self, start: usize, stack: u32) -> Result<(), OutOfMemory> {
        let _locked = lock();
        let mut stacks = self.stacks.lock();
        if let Some(earlier) = stacks.get_mut(start) {
            *earlier = stack;
            return Ok(());
        }
        stacks.insert(start, stack)?;
        self.counter(start).fetch_add(1, Relaxed);
        Ok(())
    }

    /// Whether an object that starts at `first`, at `last` or between them may have an entry.
    #[inline(always)]
    pub fn may_have(&self, first: usize, last: usize) -> bool {
        // Relaxed: the memory came to this thread through the collector's lock, after the entry was made.
        last - first > PAGE || self.counter(first).load(Relaxed) | self.counter(last).load(Relaxed) != 0
    }

    /// Drops the entries that would pass for those of new `cells`, each of `size`.
    pub fn forget(&self, cells: Span, size: usize) {
        if !self.may_have(cells.start, cells.end - size) {
            return;
        }
        let _locked = lock();
        let mut stacks = self.stacks.lock();
        for start in (cells.start..cells.end).step_by(size) {
            if stacks.remove(start).is_some() {
                self.counter(start).fetch_sub(1, Relaxed);
            }
        }
    }
}

//! K&R's `morecore`: growing the heap with `sbrk`, or with `mmap` where that is unsafe or fails.

use super::Heap;
use crate::os::memory::{self, HUGE_PAGE};
use crate::os::{PAGE, Span};

/// The heap grows by an eighth, within these bounds.
const LEAST_STEP: usize = 256 << 10;
const GREATEST_STEP: usize = 8 << 20;
/// From this size on, the last huge page wastes too little to matter.
const HUGE_HEAP: usize = 2 << 20;
/// An object this long may be used sparsely, as a stack is, and huge pages would fill it.
const SPARSE_OBJECT: usize = 1 << 20;

impl Heap {
    /// Adds room for a block of `bytes`, which is whole pages, and returns the new pages.
    /// `may_move_break` says that no other thread can be in `sbrk`.
    pub fn grow(&mut self, bytes: usize, is_for_one_object: bool, may_move_break: bool) -> Option<Span> {
        let allowed = self.limit.saturating_sub(self.size) & !(PAGE - 1);
        let huge =
            if is_for_one_object { self.size >= HUGE_HEAP && bytes < SPARSE_OBJECT } else { bytes >= 4 * HUGE_HEAP };
        let step = bytes.max((self.size / 8).clamp(LEAST_STEP, GREATEST_STEP).next_multiple_of(PAGE));
        let rounded =
            |start: usize| if huge { step + start.wrapping_add(step).wrapping_neg() % HUGE_PAGE } else { step };
        let obtain = |from_break: usize, mapped: usize| {
            let moved = may_move_break.then(|| memory::extend_break(from_break.min(allowed)));
            moved.flatten().or_else(|| memory::map(mapped.min(allowed)))
        };
        if bytes > allowed {
            return None;
        }
        self.arenas.reserve(1)?;
        let aligned_break = memory::program_break().wrapping_add(PAGE - 1) & !(PAGE - 1);
        let pages = obtain(rounded(aligned_break), rounded(0)).or_else(|| obtain(bytes, bytes))?;
        if huge {
            memory::prefer_huge_pages(pages);
        }
        // SAFETY: the kernel has just given us the pages.
        unsafe {
            if (self.is_executable && !memory::allow_execution(pages)) || self.add(pages).is_none() {
                memory::give_back(pages);
                return None;
            }
        }
        Some(pages)
    }

    /// # Safety
    /// The pages must be zeroed, writable, and the heap's for ever.
    pub(super) unsafe fn add(&mut self, pages: Span) -> Option<()> {
        self.map.cover(pages)?;
        let at = self.arenas.partition_point(|arena| arena.start < pages.start);
        self.arenas.insert(at, pages)?;
        for index in [at + 1, at] {
            if (1..self.arenas.len()).contains(&index) && self.arenas[index - 1].end == self.arenas[index].start {
                self.arenas[index - 1].end = self.arenas[index].end;
                self.arenas.remove(index..index + 1);
            }
        }
        self.size += pages.len();
        self.touch(pages.start);
        // SAFETY: the caller's promise.
        unsafe { self.free_list.release(pages) };
        Some(())
    }
}

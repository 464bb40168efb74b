//! K&R's `morecore`: growing the heap with `sbrk`, or with `mmap` where that is unsafe or fails.

use super::Heap;
use crate::os::huge_pages::{self, HUGE_PAGE};
use crate::os::memory;
use crate::span::{PAGE, Span};

/// The heap grows by an eighth, within these bounds.
const LEAST_STEP: usize = 256 << 10;
const GREATEST_STEP: usize = 16 << 20;
/// From this size on, the last huge page wastes too little to matter.
const HUGE_HEAP: usize = 2 << 20;
/// An object this long may be used sparsely, as a stack is, and huge pages would fill it.
const SPARSE_OBJECT: usize = 1 << 20;

impl Heap {
    /// Whether the pages that come after a block of `bytes` will soon be written, all of them.
    /// Buffers often are not.
    fn fills_pages(&self, bytes: usize) -> bool {
        self.size >= HUGE_HEAP && bytes < SPARSE_OBJECT && self.buffers <= self.taken / 4 * 3
    }

    /// Stops asking for huge pages if they have been slow, until the heap is four times as large.
    fn review_huge_pages(&mut self) {
        if self.size >= self.least_huge_size && huge_pages::are_slow() {
            self.arenas.iter().for_each(|&arena| huge_pages::prefer(arena, false));
            self.least_huge_size = self.size.saturating_mul(4);
        }
    }

    /// A huge page that the program is about to need and that has no memory yet, if `block` is
    /// the first to reach the one before it.
    pub fn page_ahead_of(&mut self, block: Span) -> Option<usize> {
        let reached = Some((block.end - 1) & !(HUGE_PAGE - 1)).filter(|&start| start >= block.start)?;
        self.review_huge_pages();
        let last = reached.checked_add(2 * HUGE_PAGE - PAGE)?;
        let is_wanted = self.arena_from(reached)?.contains(last) && self.fills_pages(block.len());
        (is_wanted && self.map.view().is_vacant(last)).then_some(reached + HUGE_PAGE)
    }

    /// Adds room for a block of `bytes`, which is whole pages, and returns the new pages.
    /// `may_move_break` says that no other thread can be in `sbrk`.
    pub fn grow(&mut self, bytes: usize, is_for_one_object: bool, may_move_break: bool) -> Option<Span> {
        let allowed = self.limit.saturating_sub(self.size).min(isize::MAX as usize) & !(PAGE - 1);
        let is_dense = if is_for_one_object { self.fills_pages(bytes) } else { bytes >= 4 * HUGE_HEAP };
        let huge = is_dense && self.size >= self.least_huge_size;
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
        self.arenas.reserve(1).ok()?;
        let aligned_break = memory::program_break().wrapping_add(PAGE - 1) & !(PAGE - 1);
        let pages = obtain(rounded(aligned_break), rounded(0)).or_else(|| obtain(bytes, bytes))?;
        if huge {
            huge_pages::prefer(pages, true);
            // It is needed at once, and shows what the others will cost.
            if is_for_one_object && pages.start.is_multiple_of(HUGE_PAGE) && pages.len() >= HUGE_PAGE {
                huge_pages::populate(pages.start);
            }
        } else {
            huge_pages::forget_timings();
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
        self.arenas.insert(at, pages).ok()?;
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

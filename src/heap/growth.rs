//! K&R's `morecore`: growing the heap with `sbrk`, or with `mmap` where that is unsafe or fails.

use super::Heap;
use crate::os::huge_pages::{self, HUGE_PAGE};
use crate::os::{OutOfMemory, memory};
use crate::policy::growth::{self, Sizes};
use crate::span::{PAGE, Span};

/// Why the heap grows, and by how many bytes at least. They are whole pages.
#[derive(Clone, Copy)]
pub enum Growth {
    /// An allocation waits for a block this long.
    ForBlock(usize),
    /// The program has asked for the memory in advance.
    Requested(usize),
}

/// Where new pages may come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    /// No other thread can be in `sbrk`, so that comes first where its addresses are fit.
    BreakOrMapping,
    Mapping,
}

/// `bytes` and as many more as it takes, from `start`, to end at the edge of a huge page.
fn to_huge_page_edge(start: usize, bytes: usize) -> usize {
    bytes + start.wrapping_add(bytes).wrapping_neg() % HUGE_PAGE
}

/// Moves the break by `from_break` if it may and can, and otherwise maps `mapped` bytes.
fn obtain(source: Source, from_break: usize, mapped: usize) -> Option<Span> {
    let moves = source == Source::BreakOrMapping && !growth::is_break_among_integers(memory::program_break());
    let moved = if moves { memory::extend_break(from_break) } else { None };
    moved.or_else(|| memory::map(mapped))
}

impl Heap {
    pub fn sizes(&self) -> Sizes {
        Sizes { heap: self.size, taken: self.taken, buffers: self.buffers }
    }

    /// Stops asking for huge pages for a while if they have been slow.
    fn review_huge_pages(&mut self) {
        if self.size >= self.least_huge_size && huge_pages::are_slow() {
            self.avoid_huge_pages_until(growth::next_huge_page_trial(self.size));
        }
    }

    fn avoid_huge_pages_until(&mut self, size: usize) {
        for &arena in self.arenas.iter() {
            huge_pages::avoid(arena);
        }
        self.least_huge_size = size;
    }

    /// For a program that wants short pauses. The fault on a huge page can take milliseconds.
    pub fn avoid_huge_pages(&mut self) {
        if self.least_huge_size != usize::MAX {
            self.avoid_huge_pages_until(usize::MAX);
            self.pool.avoid_huge_pages();
        }
    }

    /// A huge page that the program is about to need and that has no memory yet, if `block` is
    /// the first to reach the one before it.
    pub fn page_ahead_of(&mut self, block: Span) -> Option<usize> {
        let reached = (block.end - 1) & !(HUGE_PAGE - 1);
        if reached < block.start {
            return None;
        }
        self.review_huge_pages();
        let last = reached.checked_add(2 * HUGE_PAGE - PAGE)?;
        let is_wanted = self.arena_from(reached)?.contains(last) && growth::fills_pages(self.sizes(), block.len());
        (is_wanted && self.map.view().is_vacant(last)).then_some(reached + HUGE_PAGE)
    }

    /// Adds free memory, and returns the new pages.
    pub fn grow(&mut self, growth: Growth, source: Source) -> Result<Span, OutOfMemory> {
        let (bytes, is_dense) = match growth {
            Growth::ForBlock(bytes) => (bytes, growth::fills_pages(self.sizes(), bytes)),
            Growth::Requested(bytes) => (bytes, growth::fills_requested_pages(bytes)),
        };
        let allowed = self.limit.saturating_sub(self.size).min(isize::MAX as usize) & !(PAGE - 1);
        // A limit that is not whole pages must not keep the program from asking for all of it.
        let is_rounded_over =
            matches!(growth, Growth::Requested(_)) && bytes == allowed + PAGE && !self.limit.is_multiple_of(PAGE);
        let bytes = if is_rounded_over { allowed } else { bytes };
        if bytes > allowed || bytes == 0 {
            return Err(OutOfMemory);
        }
        self.arenas.reserve(1)?;

        let is_huge = is_dense && self.size >= self.least_huge_size;
        let step = growth::step(self.size, bytes);
        let length_from = |start| allowed.min(if is_huge { to_huge_page_edge(start, step) } else { step });
        let aligned_break = memory::program_break().wrapping_add(PAGE - 1) & !(PAGE - 1);
        let ample = obtain(source, length_from(aligned_break), length_from(0));
        let pages = ample.or_else(|| obtain(source, bytes, bytes)).ok_or(OutOfMemory)?;
        if is_huge {
            huge_pages::prefer(pages);
            // The first is needed at once, and shows what the others will cost.
            let holds_one = pages.start.is_multiple_of(HUGE_PAGE) && pages.len() >= HUGE_PAGE;
            if holds_one && matches!(growth, Growth::ForBlock(_)) {
                huge_pages::populate(pages.start);
            }
        } else {
            huge_pages::forget_timings();
        }
        // SAFETY: the kernel has just given us the pages.
        unsafe {
            if (self.is_executable && !memory::allow_execution(pages)) || self.add(pages).is_err() {
                memory::give_back(pages);
                return Err(OutOfMemory);
            }
        }
        Ok(pages)
    }

    /// # Safety
    /// The pages must be zeroed, writable, and the heap's for ever.
    pub(super) unsafe fn add(&mut self, pages: Span) -> Result<(), OutOfMemory> {
        self.map.cover(pages)?;
        let at = self.arenas.partition_point(|arena| arena.start < pages.start);
        self.arenas.insert(at, pages)?;
        self.join_arena_to_previous(at + 1);
        self.join_arena_to_previous(at);
        self.size += pages.len();
        self.touch(pages.start);
        // SAFETY: the caller's promise.
        unsafe { self.free_list.release(pages) };
        Ok(())
    }

    /// Does so if both exist and they touch.
    fn join_arena_to_previous(&mut self, index: usize) {
        if (1..self.arenas.len()).contains(&index) && self.arenas[index - 1].end == self.arenas[index].start {
            self.arenas[index - 1].end = self.arenas[index].end;
            self.arenas.remove(index..index + 1);
        }
    }
}

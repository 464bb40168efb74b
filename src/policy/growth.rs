//! How far to grow the heap, and with which size of page.

use crate::span::{PAGE, WORD};

const LEAST_STEP: usize = 256 << 10;
const GREATEST_STEP: usize = 16 << 20;
/// From this size of heap on, the last huge page wastes too little to matter.
const HUGE_HEAP: usize = 2 << 20;
/// An object this long may be used sparsely, as a stack is, and huge pages would fill it.
const SPARSE_OBJECT: usize = 1 << 20;
/// From this size on, page faults are worth handing to another thread.
const LARGE_HEAP: usize = 32 << 20;

/// How far beyond the ends of a low heap false pointers are noted, so that it can grow around them.
pub const HORIZON: usize = 128 << 20;

/// The heap, as far as growing it is concerned.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub heap: usize,
    /// The part of it in used blocks.
    pub taken: usize,
    /// The part of `taken` that is large objects without pointers.
    pub buffers: usize,
}

/// Whether memory at the break would lie among ordinary integers, although a mapping would not. That is so in
/// a 64-bit program that is not position-independent. Each such integer would keep an object for ever.
pub fn is_break_among_integers(program_break: usize) -> bool {
    WORD == 8 && (program_break as u64) < 1 << 36
}

/// How much to add for a block of `bytes`. An eighth of the heap keeps both the number of system
/// calls and the unused end small.
pub fn step(heap: usize, bytes: usize) -> usize {
    bytes.max((heap / 8).clamp(LEAST_STEP, GREATEST_STEP).next_multiple_of(PAGE))
}

/// Whether the pages that come after a block of `bytes` will soon be written, all of them, so that
/// huge pages waste nothing. The pages of buffers often are not.
pub fn fills_pages(sizes: Sizes, bytes: usize) -> bool {
    sizes.heap >= HUGE_HEAP && bytes < SPARSE_OBJECT && sizes.buffers <= sizes.taken / 4 * 3
}

/// The same for memory that the program asks for in advance: it means to use a large amount.
pub fn fills_requested_pages(bytes: usize) -> bool {
    bytes >= 4 * HUGE_HEAP
}

/// Whether a low heap should grow, rather than put a large object of `bytes` under a false pointer, which
/// would keep it for ever. Pages that are passed over cost only address space, but that is scarce too.
pub fn grows_around_false_pointers(sizes: Sizes, bytes: usize) -> bool {
    sizes.heap.saturating_add(bytes) <= sizes.taken.saturating_add(HORIZON)
}

/// Whether to grow with a mapping. A 32-bit program that is not position-independent has its break among the
/// commonest integers, and mappings lie far above. That matters once false pointers hit the free pages there,
/// or from the start if one would make a report wrong.
pub fn leaves_break_to_false_pointers(program_break: usize, is_room_hit: bool, is_reported_on: bool) -> bool {
    program_break < 1 << 30 && (is_room_hit || is_reported_on)
}

/// The size of heap at which to try huge pages again, after they have proved slow at `heap`.
pub fn next_huge_page_trial(heap: usize) -> usize {
    heap.saturating_mul(4)
}

/// Whether a marker thread should touch fresh pages before the program does.
pub fn populates_ahead(sizes: Sizes) -> bool {
    sizes.taken >= LARGE_HEAP
}

#[cfg(test)]
mod tests {
    use super::*;

    const MB: usize = 1 << 20;

    #[test]
    fn the_heap_grows_by_an_eighth_within_bounds() {
        for (heap, bytes, expected) in
            [(0, PAGE, MB / 4), (64 * MB, PAGE, 8 * MB), (1024 * MB, PAGE, 16 * MB), (MB, 40 * MB, 40 * MB)]
        {
            assert_eq!(step(heap, bytes), expected);
        }
    }

    #[test]
    fn only_a_low_break_in_a_large_address_space_is_avoided() {
        assert_eq!(is_break_among_integers(0x40_0000), WORD == 8);
        assert!(!is_break_among_integers(usize::MAX / 2));
    }

    #[test]
    fn only_a_low_break_is_left_to_false_pointers() {
        for (is_room_hit, is_reported_on) in [(true, false), (false, true), (true, true)] {
            assert!(leaves_break_to_false_pointers(0x0900_0000, is_room_hit, is_reported_on));
            assert!(!leaves_break_to_false_pointers(0x5700_0000, is_room_hit, is_reported_on));
        }
        assert!(!leaves_break_to_false_pointers(0x0900_0000, false, false));
    }

    #[test]
    fn a_low_heap_grows_around_false_pointers_only_so_far() {
        for (heap, taken, expected) in [(20, 4, true), (200, 4, false), (600, 500, true)] {
            assert_eq!(
                grows_around_false_pointers(Sizes { heap: heap * MB, taken: taken * MB, buffers: 0 }, MB),
                expected
            );
        }
    }

    #[test]
    fn huge_pages_are_not_for_small_heaps_or_buffers() {
        for (heap, buffers, bytes, expected) in
            [(64, 0, PAGE, true), (1, 0, PAGE, false), (64, 60, PAGE, false), (64, 0, 8 * MB, false)]
        {
            assert_eq!(
                fills_pages(Sizes { heap: heap * MB, taken: heap * MB, buffers: buffers * MB }, bytes),
                expected
            );
        }
    }
}

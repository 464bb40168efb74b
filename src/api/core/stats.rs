//! Statistics. None of them takes the lock, so hooks and signal handlers may ask.

use crate::collect::stats::*;

pub fn heap_size() -> usize {
    HEAP_BYTES.get().saturating_sub(RETURNED_BYTES.get())
}

pub fn free_bytes() -> usize {
    heap_size().saturating_sub(BLOCK_BYTES.get())
}

/// Another thread's unused stretch may make the difference a little less than nothing.
pub fn bytes_since_collection() -> usize {
    Some(allocated_bytes().wrapping_sub(ALLOCATED_BYTES_THEN.get()))
        .filter(|&bytes| bytes <= isize::MAX as usize)
        .unwrap_or(0)
}

pub fn freed_since_collection() -> usize {
    freed_bytes().saturating_sub(FREED_BYTES_THEN.get())
}

/// Copies as much of a structure as the caller has room for, and returns how much that was.
///
/// # Safety
/// `place` must be null, or have `room` writable bytes.
pub unsafe fn copy_out<T, const N: usize>(fields: [T; N], place: *mut u8, room: usize) -> usize {
    if place.is_null() {
        return 0;
    }
    let bytes = room.min(size_of_val(&fields));
    // SAFETY: the caller vouches for `room` bytes.
    unsafe { place.copy_from_nonoverlapping(fields.as_ptr().cast(), bytes) };
    bytes
}

export! {
    fn GC_get_gc_no() -> usize { COLLECTIONS.get() }
    fn GC_get_heap_size() -> usize { heap_size() }
    fn GC_get_free_bytes() -> usize { free_bytes() }
    fn GC_get_memory_use() -> usize { BLOCK_BYTES.get() }
    fn GC_get_unmapped_bytes() -> usize { RETURNED_BYTES.get() }
    fn GC_get_obtained_from_os_bytes() -> usize { HEAP_BYTES.get() }
    fn GC_get_bytes_since_gc() -> usize { bytes_since_collection() }
    fn GC_get_total_bytes() -> usize { allocated_bytes() }
    fn GC_get_expl_freed_bytes_since_gc() -> usize { freed_since_collection() }

    fn GC_get_stats(place: *mut u8, room: usize) -> usize {
        let fields = [
            COLLECTIONS.wide(),
            heap_size() as u64,
            LIVE_BYTES.wide(),
            LIVE_OBJECTS.wide(),
            DEAD_OBJECTS.wide(),
            THRESHOLD_BYTES.wide(),
            PAUSES.wide(),
            TOTAL_PAUSE_NANOS.wide(),
            LONGEST_PAUSE_NANOS.wide(),
            pause_percentile(50),
            pause_percentile(90),
            pause_percentile(99),
        ];
        // SAFETY: the header's contract.
        unsafe { copy_out(fields, place, room) }
    }
}

//! Statistics. None of them takes the lock, so hooks and signal handlers may ask.

use core::ffi::{c_int, c_ulong};
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::store;
use super::variables::{GC_non_gc_bytes, GC_parallel};
use crate::collect::stats::*;
use crate::os::sync;

/// Minus the start of the collection under way, plus the lengths of those before, in microseconds.
static TIME: AtomicU64 = AtomicU64::new(0);
static TIME_SO_FAR: AtomicU64 = AtomicU64::new(0);
/// `TIME_SO_FAR` when measuring began.
static TIME_BEFORE: AtomicU64 = AtomicU64::new(u64::MAX);

pub fn collection_starts() {
    TIME.store(TIME_SO_FAR.load(Relaxed).wrapping_sub(sync::now().as_micros() as u64), Relaxed);
}

pub fn collection_ends() {
    TIME_SO_FAR.store(TIME.load(Relaxed).wrapping_add(sync::now().as_micros() as u64), Relaxed);
}

pub fn heap_size() -> usize {
    HEAP_BYTES.get().saturating_sub(RETURNED_BYTES.get())
}

pub fn free_bytes() -> usize {
    heap_size().saturating_sub(BLOCK_BYTES.get())
}

/// Another thread's unused stretch may make the difference a little less than nothing.
fn bytes_since_collection() -> usize {
    Some(allocated_bytes().wrapping_sub(ALLOCATED_BYTES_THEN.get()))
        .filter(|&bytes| bytes <= isize::MAX as usize)
        .unwrap_or(0)
}

fn freed_since_collection() -> usize {
    freed_bytes().saturating_sub(FREED_BYTES_THEN.get())
}

/// Copies as much of a structure as the caller has room for, and returns how much that was.
unsafe fn copy_out<T, const N: usize>(fields: [T; N], place: *mut u8, room: usize) -> usize {
    let bytes = if place.is_null() { return 0 } else { room.min(size_of_val(&fields)) };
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

    fn GC_get_heap_usage_safe(size: *mut usize, free: *mut usize, unmapped: *mut usize, since: *mut usize, total: *mut usize) {
        let values = [heap_size(), free_bytes(), RETURNED_BYTES.get(), bytes_since_collection(), allocated_bytes()];
        // SAFETY: the header's contract.
        [size, free, unmapped, since, total].into_iter().zip(values).for_each(|(place, value)| unsafe { store(place, value) });
    }

    fn GC_get_prof_stats(place: *mut u8, room: usize) -> usize {
        let fields = [
            HEAP_BYTES.get(),
            free_bytes() + RETURNED_BYTES.get(),
            RETURNED_BYTES.get(),
            bytes_since_collection(),
            ALLOCATED_BYTES_THEN.get(),
            GC_non_gc_bytes.get(),
            COLLECTIONS.get(),
            // SAFETY: it takes no arguments.
            if crate::collect::is_locked_by_caller() { GC_parallel.get() } else { unsafe { super::threads::GC_get_parallel() } } as usize,
            DEAD_BYTES.get(),
            DEAD_BYTES_EARLIER.get(),
            freed_since_collection(),
            HEAP_BYTES.get(),
        ];
        // SAFETY: the header's contract.
        unsafe {
            if !place.is_null() {
                place.write_bytes(0xff, room);
            }
            copy_out(fields, place, room)
        }
    }

    fn GC_get_prof_stats_unsafe(place: *mut u8, room: usize) -> usize {
        // SAFETY: the same contract.
        unsafe { GC_get_prof_stats(place, room) }
    }

    fn GC_get_size_map_at(bytes: c_int) -> usize {
        let request = usize::try_from(bytes).ok().map(|bytes| super::allocate::padded(crate::heap::Kind::NORMAL, bytes));
        request.and_then(|request| request.class()).map_or(usize::MAX, |class| class.size())
    }

    fn GC_start_performance_measurement() { TIME_BEFORE.fetch_min(TIME_SO_FAR.load(Relaxed), Relaxed); }

    fn GC_get_full_gc_total_time() -> c_ulong {
        (TIME_SO_FAR.load(Relaxed).saturating_sub(TIME_BEFORE.load(Relaxed)) / 1000) as c_ulong
    }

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

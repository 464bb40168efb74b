//! The statistics in libgc's own layouts.

use core::ffi::c_int;

use super::state::variables::{GC_non_gc_bytes, GC_parallel};
use super::threads::GC_get_parallel;
use crate::api::core::allocate::padded;
use crate::api::core::stats::{bytes_since_collection, copy_out, free_bytes, freed_since_collection, heap_size};
use crate::api::results::store;
use crate::collect::is_locked_by_caller;
use crate::collect::stats::*;
use crate::heap::Kind;

export! {
    fn GC_incr_bytes_allocd(bytes: usize) { FOREIGN.count_allocated(bytes) }
    fn GC_incr_bytes_freed(bytes: usize) { FOREIGN.count_freed(bytes) }

    fn GC_get_heap_usage_safe(size: *mut usize, free: *mut usize, unmapped: *mut usize, since: *mut usize, total: *mut usize) {
        let values = [heap_size(), free_bytes(), RETURNED_BYTES.get(), bytes_since_collection(), allocated_bytes()];
        for (place, value) in [size, free, unmapped, since, total].into_iter().zip(values) {
            // SAFETY: the header's contract.
            unsafe { store(place, value) };
        }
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
            if is_locked_by_caller() { GC_parallel.get() } else { unsafe { GC_get_parallel() } } as usize,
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
        let request = usize::try_from(bytes).ok().map(|bytes| padded(Kind::NORMAL, bytes));
        request.and_then(|request| request.class()).map_or(usize::MAX, |class| class.size())
    }
}

//! The `malloc` family, with glibc's semantics, for the preload library.

use core::ffi::c_int;

use super::mode::{IS_PLAIN, MODE, Mode};
use super::{bad_free, checked, recorded};
use crate::api::core::allocate::{copy, padded, resize_in_place};
use crate::api::results::null_with;
use crate::collect::allocate::allocate;
use crate::collect::ending::discard::discard;
use crate::collect::ending::free::{self, free_at_once, owned_object};
use crate::collect::options::{fast_class, padding};
use crate::collect::{is_locked_by_caller, lock, triggers};
use crate::heap::{GRANULE, Kind, MAP, Object};
use crate::inspect::dry_run::Sign;
use crate::os::Errno;
use crate::span::{PAGE, WORD};
use crate::threads::Thread;

/// A zeroed block.
#[inline(never)]
fn allocate_slowly(bytes: usize, alignment: usize) -> usize {
    if MODE.get().records() { recorded::allocate(bytes, alignment) } else { start_and_allocate(bytes, alignment) }
}

#[inline(never)]
fn start_and_allocate(bytes: usize, alignment: usize) -> usize {
    let request = padded(Kind::NORMAL, bytes).aligned(alignment);
    // The first call has only now read the mode.
    if MODE.get().records() {
        return recorded::allocate(bytes, alignment);
    }
    allocate(request).unwrap_or_else(|| null_with(Errno::ENOMEM))
}

/// The block freed last comes first, since it is in the processor's cache.
#[inline(always)]
fn allocate_block(bytes: usize, zeroed: bool) -> usize {
    let at_once = || {
        let mutator = &Thread::active().filter(|_| IS_PLAIN.get())?.mutator;
        let cursor = mutator.cursor(Kind::NORMAL, fast_class(bytes)?);
        mutator.reuse(cursor, zeroed).or_else(|| cursor.bump())
    };
    at_once().unwrap_or_else(|| allocate_slowly(bytes, GRANULE))
}

#[inline(always)]
fn release(pointer: usize) {
    let is_plain = matches!(MODE.get(), Mode::Collect | Mode::Leaks);
    if !(is_plain && free_at_once(pointer)) && pointer != 0 {
        release_slowly(pointer);
    }
}

/// Leaves a block to the collector. A large one should not bring the next collection nearer.
#[inline(never)]
fn ignore(pointer: usize) {
    if let Some(buffer) = MAP.view().object(pointer).filter(|object| object.block.is_large())
        && !is_locked_by_caller()
    {
        triggers::excuse_buffer(&mut lock(), buffer.block.size());
    }
}

#[inline(never)]
fn release_slowly(pointer: usize) {
    match MODE.get() {
        Mode::IgnoreFree => return ignore(pointer),
        Mode::Check => checked::note_use(pointer, Sign::Freed),
        Mode::Collect | Mode::Leaks => {}
    }
    if let Err(refusal) = free::free(pointer) {
        bad_free::complain("free", pointer, refusal);
    }
}

fn reallocate(pointer: usize, bytes: usize) -> usize {
    if pointer == 0 {
        return allocate_block(bytes, false);
    }
    if bytes == 0 {
        release(pointer);
        return 0;
    }
    if MODE.get() == Mode::Check {
        checked::note_use(pointer, Sign::Resized);
    }
    let old = match owned_object(pointer) {
        Ok(old) if MODE.get().records() => return recorded::reallocate(old, bytes),
        Ok(old) if resize_in_place(old, bytes) => return pointer,
        Ok(old) => old,
        Err(refusal) => {
            bad_free::complain("realloc", pointer, refusal);
            return null_with(Errno::EINVAL);
        }
    };
    let new = allocate_block(bytes, false);
    if new != 0 {
        // SAFETY: it was allocated with that size.
        unsafe { copy(old, new, bytes) };
        // `old` is only a description, so the pointer has had to keep the block until now.
        if MODE.get() == Mode::IgnoreFree {
            ignore(pointer);
        } else if !free_at_once(core::hint::black_box(pointer)) {
            discard(old);
        }
    }
    core::hint::black_box(pointer);
    new
}

/// As in glibc, an alignment that is no power of two is rounded up to one.
fn allocate_aligned(alignment: usize, bytes: usize) -> usize {
    alignment
        .checked_next_power_of_two()
        .map_or_else(|| null_with(Errno::EINVAL), |alignment| allocate_slowly(bytes, alignment))
}

fn usable_size(block: Object) -> usize {
    if MODE.get().records() { recorded::size(block) } else { block.payload().len() - padding() }
}

export! {
    fn malloc(bytes: usize) -> usize { allocate_block(bytes, false) }
    fn calloc(count: usize, bytes: usize) -> usize { allocate_block(count.saturating_mul(bytes), true) }
    fn free(pointer: usize) { release(pointer) }
    fn realloc(pointer: usize, bytes: usize) -> usize { reallocate(pointer, bytes) }
    fn reallocarray(pointer: usize, count: usize, bytes: usize) -> usize { reallocate(pointer, count.saturating_mul(bytes)) }
    fn memalign(alignment: usize, bytes: usize) -> usize { allocate_aligned(alignment, bytes) }
    fn aligned_alloc(alignment: usize, bytes: usize) -> usize { allocate_aligned(alignment, bytes) }
    fn valloc(bytes: usize) -> usize { allocate_aligned(PAGE, bytes) }
    fn pvalloc(bytes: usize) -> usize { allocate_aligned(PAGE, bytes.checked_next_multiple_of(PAGE).unwrap_or(usize::MAX)) }

    fn posix_memalign(result: *mut usize, alignment: usize, bytes: usize) -> c_int {
        if !alignment.is_power_of_two() || alignment < WORD {
            return libc::EINVAL;
        }
        match allocate_aligned(alignment, bytes) {
            0 => return libc::ENOMEM,
            // SAFETY: the function's contract.
            block => unsafe { result.write(block) },
        }
        0
    }

    fn malloc_usable_size(pointer: usize) -> usize { MAP.view().object(pointer).map_or(0, usable_size) }
}

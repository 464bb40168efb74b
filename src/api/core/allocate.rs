//! Allocating, resizing and freeing objects of the plain kinds, and asking about them.

use core::ffi::{CStr, c_char, c_int};
use core::sync::atomic::{Ordering::SeqCst, compiler_fence};

use crate::api::libgc::state::hooks::{before_abort, out_of_memory};
use crate::api::results::null_with;
use crate::api::start::start;
use crate::collect::allocate::{self, Request, bump};
use crate::collect::ending::discard::discard;
use crate::collect::ending::free::{self, free_at_once};
use crate::collect::options::padding;
use crate::heap::{Contents, Kind, MAP, Object};
use crate::os::print::report;
use crate::os::{Errno, process};
use crate::span::WORD;

/// The request for `bytes` of a kind that has no type.
pub fn padded(kind: Kind, bytes: usize) -> Request {
    start();
    Request::new(kind, bytes.saturating_add(padding()))
}

#[inline(never)]
extern "C-unwind" fn allocate_slowly(bytes: usize, kind: Kind) -> usize {
    allocate::refill(kind, bytes).unwrap_or_else(|| allocate_by_any_means(bytes, kind))
}

#[inline(never)]
extern "C-unwind" fn allocate_by_any_means(bytes: usize, kind: Kind) -> usize {
    allocate::allocate(padded(kind, bytes)).unwrap_or_else(|| out_of_memory(bytes))
}

#[inline(always)]
pub fn allocate(kind: Kind, bytes: usize) -> usize {
    bump(kind, bytes).unwrap_or_else(|| allocate_slowly(bytes, kind))
}

/// Frees an object, or says why not.
#[inline(never)]
pub fn free_slowly(pointer: usize, caller: &str) {
    if pointer != 0
        && let Err(refusal) = free::free(pointer)
    {
        report!("{caller}({pointer:#x}): {refusal}");
    }
}

/// Makes an object hold `bytes` where it is, unless that fails or wastes half of it.
pub fn resize_in_place(object: Object, bytes: usize) -> bool {
    let room = object.payload().len();
    let needed = if object.kind().has_type() { bytes } else { bytes.saturating_add(padding()) };
    if needed > room { allocate::extend(object, needed) } else { needed >= room / 2 || room <= 32 }
}

/// Copies as much of an object as the new one at `to` has room for.
///
/// # Safety
/// `bytes` at `to` must be writable.
pub unsafe fn copy(from: Object, to: usize, bytes: usize) {
    // SAFETY: the caller's promise.
    unsafe { (to as *mut u8).copy_from(from.start() as *const u8, bytes.min(from.payload().len())) }
}

fn reallocate(old: Object, bytes: usize) -> usize {
    let kind = old.kind();
    let before = old.payload();
    // A custom kind may keep its description at the end of the object.
    if kind.contents() != Contents::Custom && resize_in_place(old, bytes) {
        if kind.is_zeroed() && bytes < before.len() {
            // SAFETY: within the object.
            unsafe { ((before.start + bytes) as *mut u8).write_bytes(0, before.len() - bytes) };
        }
        return before.start;
    }
    let of = old.live_type();
    // From here on `old` is only a description, which no scan would take for a pointer.
    let pointer = core::hint::black_box(before.start);
    let new = match of {
        None => allocate(kind, bytes),
        Some(of) => allocate::allocate(Request::typed(kind, of, bytes)).unwrap_or_else(|| out_of_memory(bytes)),
    };
    core::hint::black_box(pointer);
    if new != 0 {
        let set_type = || {
            if of.is_some()
                && let Some(trailer) = MAP.view().object(new).and_then(Object::trailer)
            {
                trailer.set_type(of);
            }
        };
        // A `trace` must not see half a copy. But a layout must be there first: a collection that found
        // none would not look again at the pages that it had passed.
        if kind.contents() == Contents::LaidOut {
            set_type();
            compiler_fence(SeqCst);
        }
        // SAFETY: it was allocated with that size.
        unsafe { copy(old, new, bytes) };
        set_type();
        if !free_at_once(pointer) {
            discard(old);
        }
        core::hint::black_box(pointer);
    }
    new
}

fn duplicate(text: &[u8]) -> usize {
    let copy = allocate(Kind::ATOMIC, text.len() + 1) as *mut u8;
    if !copy.is_null() {
        // SAFETY: it was allocated with room for the terminator.
        unsafe {
            copy.copy_from_nonoverlapping(text.as_ptr(), text.len());
            copy.add(text.len()).write(0);
        }
    }
    copy as usize
}

export! {
    fn GC_malloc(bytes: usize) -> usize { allocate(Kind::NORMAL, bytes) }
    fn GC_malloc_atomic(bytes: usize) -> usize { allocate(Kind::ATOMIC, bytes) }
    fn GC_malloc_uncollectable(bytes: usize) -> usize { allocate(Kind::UNCOLLECTABLE, bytes) }
    fn GC_malloc_atomic_uncollectable(bytes: usize) -> usize { allocate(Kind::ATOMIC_UNCOLLECTABLE, bytes) }

    fn GC_memalign(alignment: usize, bytes: usize) -> usize {
        let request = alignment.checked_next_power_of_two().map(|alignment| padded(Kind::NORMAL, bytes).aligned(alignment));
        request.and_then(allocate::allocate).unwrap_or_else(|| out_of_memory(bytes))
    }

    fn GC_posix_memalign(result: *mut usize, alignment: usize, bytes: usize) -> c_int {
        if !alignment.is_power_of_two() || alignment < WORD {
            return libc::EINVAL;
        }
        // SAFETY: the header's contract.
        unsafe {
            match GC_memalign(alignment, bytes) {
                0 => return libc::ENOMEM,
                object => result.write(object),
            }
        }
        0
    }

    fn GC_strdup(text: *const c_char) -> usize {
        // SAFETY: the header's contract.
        if text.is_null() { 0 } else { duplicate(unsafe { CStr::from_ptr(text) }.to_bytes()) }
    }

    fn GC_strndup(text: *const c_char, limit: usize) -> usize {
        // SAFETY: the header's contract.
        if text.is_null() { 0 } else { duplicate(unsafe { core::slice::from_raw_parts(text.cast(), libc::strnlen(text, limit)) }) }
    }

    fn GC_realloc(pointer: usize, bytes: usize) -> usize {
        if pointer == 0 {
            return allocate(Kind::NORMAL, bytes);
        }
        if bytes == 0 {
            free_slowly(pointer, "GC_realloc");
            return 0;
        }
        free::owned_object(pointer).map(|object| reallocate(object, bytes)).unwrap_or_else(|refusal| {
            report!("GC_realloc({pointer:#x}): {refusal}");
            null_with(Errno::EINVAL)
        })
    }

    fn GC_free(pointer: usize) {
        if !free_at_once(pointer) {
            free_slowly(pointer, "GC_free");
        }
    }

    fn GC_base(pointer: usize) -> usize { MAP.view().object(pointer).map_or(0, Object::start) }
    fn GC_size(pointer: usize) -> usize { MAP.view().cell(pointer).map_or(0, |cell| cell.payload().len()) }
    fn GC_is_heap_ptr(pointer: usize) -> c_int { MAP.view().block(pointer).is_some().into() }

    fn GC_abort_on_oom() {
        report!("out of memory");
        before_abort(None);
        process::exit(1)
    }
}

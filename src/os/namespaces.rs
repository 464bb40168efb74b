//! The modules that `dlmopen` has loaded into other namespaces, which `dl_iterate_phdr` leaves out.
//!
//! The loader keeps a record of each namespace for debuggers. Only glibc 2.35 began to link those
//! together, so they are found in its static data by the values that they all share.

use core::ffi::{c_char, c_int};

use super::arch::read_word;
use crate::span::Span;

/// The public `struct r_debug`.
#[repr(C)]
struct Record {
    version: c_int,
    first: *const Link,
    breakpoint: usize,
    state: c_int,
    loader_base: usize,
}

/// The public start of `struct link_map`.
#[repr(C)]
pub(super) struct Link {
    pub base: usize,
    pub name: *const c_char,
    pub dynamic: usize,
    next: *const Link,
}

unsafe extern "C" {
    static _r_debug: Record;
}

/// Where the loader is, or zero in a static program.
pub(super) fn loader_base() -> usize {
    // SAFETY: set before any of our code runs.
    unsafe { _r_debug.loader_base }
}

/// Visits the modules of each namespace that has a record in the loader's `data`, but for the
/// namespace whose first module has the name at `own`.
///
/// # Safety
/// The caller holds the loader's lock, and `data` is readable.
pub(super) unsafe fn for_each_link(data: Span, own: *const c_char, mut visit: impl FnMut(&Link)) {
    for start in Span::new(data.start, data.end.saturating_sub(size_of::<Record>() - 1)).slots() {
        // SAFETY: the caller's promise. The lock keeps the lists whole.
        unsafe {
            if read_word(start + core::mem::offset_of!(Record, breakpoint)) != _r_debug.breakpoint {
                continue;
            }
            let record = (start as *const Record).read_volatile();
            if record.loader_base != loader_base() || !(1..16).contains(&record.version) {
                continue;
            }
            let mut next = record.first.as_ref().filter(|first| first.name != own);
            while let Some(link) = next {
                visit(link);
                next = link.next.as_ref();
            }
        }
    }
}

//! The standard library's allocator, which here serves only the message of a panic.
//!
//! Nothing else in the library may allocate this way. Refusing larger requests also keeps the standard
//! library's backtrace printer out, which is a third of the code and has no switch in stable Rust:
//! its first step asks for a buffer that is too large, so link-time optimisation drops all the others.

use std::alloc::{GlobalAlloc, Layout, System};

/// The size of the printer's first buffer, which holds the working directory.
const TOO_LARGE: usize = 512;

struct MessagesOnly;

#[global_allocator]
static ALLOCATOR: MessagesOnly = MessagesOnly;

// SAFETY: it passes each request on to the system's allocator, or does not return.
unsafe impl GlobalAlloc for MessagesOnly {
    #[inline(always)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if layout.size() >= TOO_LARGE {
            std::process::abort();
        }
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }
}

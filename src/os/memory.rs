//! Getting pages from the kernel, and giving them back.

use core::ptr::null_mut;

use crate::span::{PAGE, Span};

/// The current break.
pub fn program_break() -> usize {
    // SAFETY: moving the break by nothing only reads it.
    unsafe { libc::sbrk(0) as usize }
}

/// Moves the break up for `bytes` of zeroed whole pages. Others may have left it unaligned.
/// No other thread may be using `sbrk`.
pub fn extend_break(bytes: usize) -> Option<Span> {
    let old = program_break();
    let start = old.checked_next_multiple_of(PAGE)?;
    let increment = isize::try_from(start.checked_add(bytes)? - old).ok()?;
    // SAFETY: raising the break disturbs no memory in use.
    let got = unsafe { libc::sbrk(increment) } as usize;
    (got == old).then(|| Span::sized(start, bytes))
}

/// Maps `bytes` of zeroed pages.
pub fn map(bytes: usize) -> Option<Span> {
    let (access, flags) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: a new mapping at an address of the kernel's choice disturbs nothing.
    let start = unsafe { libc::mmap(null_mut(), bytes, access, flags, -1, 0) };
    (start != libc::MAP_FAILED).then(|| Span::sized(start as usize, bytes))
}

/// # Safety
/// The pages must be ours and unused.
pub unsafe fn unmap(pages: Span) {
    // SAFETY: the caller's promise.
    unsafe { libc::munmap(pages.start as _, pages.len()) };
}

/// Undoes the [`extend_break`] or [`map`] that has just returned `pages`.
///
/// # Safety
/// As for those, and the pages must be unused.
pub unsafe fn give_back(pages: Span) {
    // SAFETY: the caller's promise.
    unsafe {
        if program_break() == pages.end {
            libc::sbrk(-(pages.len() as isize));
        } else {
            unmap(pages);
        }
    }
}

/// Gives the pages' memory back. If it returns true, they read as zero from now on.
///
/// # Safety
/// The pages must be ours, and their contents unwanted.
pub unsafe fn discard(pages: Span) -> bool {
    // SAFETY: the caller's promise.
    unsafe { libc::madvise(pages.start as _, pages.len(), libc::MADV_DONTNEED) == 0 }
}

/// Lets code run from writable pages.
pub fn allow_execution(pages: Span) -> bool {
    // SAFETY: access is only widened.
    unsafe { libc::mprotect(pages.start as _, pages.len(), libc::PROT_READ | libc::PROT_WRITE | libc::PROT_EXEC) == 0 }
}

//! Asking the kernel whether memory can be read, without the risk of a fault.
//!
//! Only `EFAULT` means that it cannot. Any other surprise is an error, so that a sandbox that
//! refuses a call does not make roots vanish.

use super::{Errno, Unknown, syscall};
use crate::span::{PAGE, Span};

/// What the kernel found at an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    Different,
    Unreadable,
}

/// Compares the 32 bits at `address`, which is aligned, with `value`. It waits on them as a futex
/// until a time long past, which is a call that every threaded program makes.
pub fn compare(address: usize, value: u32) -> Result<Comparison, Errno> {
    let operation = libc::FUTEX_WAIT_BITSET | libc::FUTEX_PRIVATE_FLAG;
    let long_ago = [0usize; 2];
    // SAFETY: the kernel only reads, and checks the address.
    match unsafe { syscall!(SYS_futex, address, operation, value, long_ago.as_ptr(), 0, u32::MAX) } {
        Ok(_) | Err(Errno::ETIMEDOUT | Errno::EINTR) => Ok(Comparison::Equal),
        Err(Errno::EAGAIN) => Ok(Comparison::Different),
        Err(Errno::EFAULT) => Ok(Comparison::Unreadable),
        Err(error) => Err(error),
    }
}

/// Whether the page that holds `address` can be read. Asking makes the main stack grow to it.
pub fn is_readable(address: usize) -> Result<bool, Unknown> {
    /// A mismatch is the quickest answer.
    const UNLIKELY: u32 = 0xa5c3_96e1;
    let page = address & !(PAGE - 1);
    if page == 0 {
        return Ok(false);
    }
    if let Ok(comparison) = compare(page, UNLIKELY) {
        return Ok(comparison != Comparison::Unreadable);
    }
    // SAFETY: the kernel reads the set, and only then finds that -1 is no way to change a mask.
    match unsafe { syscall!(SYS_rt_sigprocmask, -1isize, page, 0, size_of::<u64>()) } {
        Err(Errno::EINVAL) => Ok(true),
        Err(Errno::EFAULT) => Ok(false),
        _ => Err(Unknown::Because("the kernel will not say which memory can be read")),
    }
}

/// The part of `span` before its first unreadable page.
pub fn readable_prefix(span: Span) -> Result<Span, Unknown> {
    for page in span.outer_pages().chunks(PAGE) {
        if !is_readable(page.start)? {
            return Ok(Span::new(span.start, page.start));
        }
    }
    Ok(span)
}

/// The part of `span` after its last unreadable page.
pub fn readable_suffix(span: Span) -> Result<Span, Unknown> {
    let mut start = span.outer_pages().end;
    while start > span.start && is_readable(start - PAGE)? {
        start -= PAGE;
    }
    Ok(Span::new(start.max(span.start), span.end))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::os::memory;

    #[test]
    fn probing_finds_the_edges_of_an_unreadable_page() {
        let pages = memory::map(3 * PAGE).unwrap();
        // SAFETY: the page is this test's own.
        unsafe { libc::mprotect((pages.start + PAGE) as _, PAGE, libc::PROT_NONE) };
        assert_eq!(readable_prefix(pages), Ok(Span::sized(pages.start, PAGE)));
        assert_eq!(readable_suffix(pages), Ok(Span::new(pages.end - PAGE, pages.end)));
        assert_eq!(compare(pages.start, 0), Ok(Comparison::Equal));
        assert_eq!(compare(pages.start, 1), Ok(Comparison::Different));
    }
}

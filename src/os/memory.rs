//! Getting pages from the kernel, giving them back, and asking about other people's.

use core::ptr::null_mut;

use super::file::File;
use super::{Errno, PAGE, Span, syscall};

/// The size and alignment of a transparent huge page.
pub const HUGE_PAGE: usize = 2 << 20;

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

/// Asks for huge pages, which the kernel is free to refuse.
pub fn prefer_huge_pages(pages: Span) {
    // SAFETY: the advice changes no contents.
    unsafe { libc::madvise(pages.start as _, pages.len(), libc::MADV_HUGEPAGE) };
}

/// Lets code run from writable pages.
pub fn allow_execution(pages: Span) -> bool {
    // SAFETY: access is only widened.
    unsafe { libc::mprotect(pages.start as _, pages.len(), libc::PROT_READ | libc::PROT_WRITE | libc::PROT_EXEC) == 0 }
}

/// Whether the 32 bits at `address` equal `value`, or `None` if they cannot be read.
/// The kernel does the reading, so any address will do.
pub fn probe(address: usize, value: u32) -> Option<bool> {
    let operation = libc::FUTEX_CMP_REQUEUE | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: wakes and requeues no waiters, so it only compares.
    match unsafe { syscall!(SYS_futex, address, operation, 0, 0, address, value) } {
        Ok(_) => Some(true),
        Err(Errno::EAGAIN) => Some(false),
        Err(_) => None,
    }
}

/// The part of `span` before its first unreadable page.
pub fn readable_prefix(span: Span) -> Span {
    let unreadable = span.outer_pages().chunks(PAGE).find(|page| probe(page.start, 0).is_none());
    Span::new(span.start, unreadable.map_or(span.end, |page| page.start))
}

/// The part of `span` after its last unreadable page.
pub fn readable_suffix(span: Span) -> Span {
    let mut start = span.outer_pages().end;
    while start > span.start && probe(start - PAGE, 0).is_some() {
        start -= PAGE;
    }
    Span::new(start.max(span.start), span.end)
}

/// Tells which pages have ever been touched, so that scanning a sparse mapping neither
/// takes long nor fills it.
pub struct Population(Option<File>);

impl Population {
    pub fn open() -> Population {
        Population(File::open(c"/proc/thread-self/pagemap").ok())
    }

    /// Visits the parts of `span` that are in memory or in swap: all that can be read, if that
    /// is unknown.
    pub fn visit(&self, span: Span, mut visit: impl FnMut(Span)) {
        const PRESENT_OR_SWAPPED: u8 = 0xc0;
        const BATCH: usize = 256;
        let mut entries = [[0u8; 8]; BATCH];
        for batch in span.outer_pages().chunks(BATCH * PAGE) {
            let entries = &mut entries[..batch.len() / PAGE];
            let offset = (batch.start / PAGE) as u64 * 8;
            if !self.0.as_ref().is_some_and(|file| file.read_exact_at(entries.as_flattened_mut(), offset)) {
                for (entry, page) in entries.iter_mut().zip(batch.chunks(PAGE)) {
                    entry[7] = if probe(page.start, 0).is_some() { PRESENT_OR_SWAPPED } else { 0 };
                }
            }
            let touched = |entry: &[u8; 8]| entry[7] & PRESENT_OR_SWAPPED != 0;
            let mut start = batch.start;
            for run in entries.chunk_by(|a, b| touched(a) == touched(b)) {
                let pages = Span::sized(start, run.len() * PAGE);
                if touched(&run[0]) {
                    visit(pages.intersect(span));
                }
                start = pages.end;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn probing_finds_the_edges_of_an_unreadable_page() {
        let pages = map(3 * PAGE).unwrap();
        // SAFETY: the page is this test's own.
        unsafe { libc::mprotect((pages.start + PAGE) as _, PAGE, libc::PROT_NONE) };
        assert_eq!(readable_prefix(pages), Span::sized(pages.start, PAGE));
        assert_eq!(readable_suffix(pages), Span::new(pages.end - PAGE, pages.end));
    }

    #[test]
    fn only_touched_pages_are_populated() {
        let pages = map(8 * PAGE).unwrap();
        let touched = Span::sized(pages.start + 5 * PAGE, PAGE);
        // SAFETY: the page is this test's own.
        unsafe { (touched.start as *mut u8).write_volatile(1) };
        let mut found = Vec::new();
        Population::open().visit(pages, |span| found.push(span));
        assert_eq!(found, [touched]);
    }
}

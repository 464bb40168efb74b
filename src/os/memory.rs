//! Getting pages from the kernel, giving them back, and asking about other people's.

use core::ptr::null_mut;

use super::file::File;
use super::{Errno, syscall};
use crate::span::{PAGE, Runs, Span};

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

/// Sets the low bit of a byte for each of `pages` that is in memory. Fails if any is not mapped.
fn find_resident(pages: Span, flags: &mut [u8]) -> bool {
    let flags = &mut flags[..pages.len() / PAGE];
    // SAFETY: the kernel writes one byte for each page.
    unsafe { syscall!(SYS_mincore, pages.start, pages.len(), flags.as_mut_ptr()) }.is_ok()
}

/// Unlike [`probe`], this does not make a stack grow down to the page.
pub fn is_mapped(page: usize) -> bool {
    find_resident(Span::sized(page, PAGE), &mut [0])
}

fn has_swap() -> bool {
    // SAFETY: all zeroes is a `sysinfo`, and the call fills it in.
    unsafe {
        let mut system: libc::sysinfo = core::mem::zeroed();
        libc::sysinfo(&mut system) != 0 || system.totalswap != 0
    }
}

/// How many pages the kernel is asked about at once.
const BATCH: usize = 256;

/// Visits the longest runs of `span` whose pages can be read and are wanted. `judge` fills in a
/// verdict for each page of a batch.
fn visit_runs(span: Span, mut judge: impl FnMut(Span, &mut [Verdict]), visit: impl FnMut(Span)) {
    let mut runs = Runs::new(visit);
    for batch in span.outer_pages().chunks(BATCH * PAGE) {
        let verdicts = &mut [Verdict::Probe; BATCH][..batch.len() / PAGE];
        judge(batch, verdicts);
        for (&verdict, page) in verdicts.iter().zip(batch.chunks(PAGE)) {
            if verdict == Verdict::Read || (verdict == Verdict::Probe && probe(page.start, 0).is_some()) {
                runs.add(page.intersect(span));
            }
        }
    }
    runs.finish();
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Verdict {
    Skip,
    Probe,
    Read,
}

/// Visits the parts of a shared mapping that any process may have written, and that can be read.
pub fn visit_shared(span: Span, visit: impl FnMut(Span)) {
    let judge = |batch, verdicts: &mut [Verdict]| {
        let mut flags = [0; BATCH];
        // A page in swap looks like one that was never touched.
        if find_resident(batch, &mut flags) && !has_swap() {
            let absent = verdicts.iter_mut().zip(flags).filter(|(_, flag)| flag & 1 == 0);
            absent.for_each(|(verdict, _)| *verdict = Verdict::Skip);
        }
    };
    visit_runs(span, judge, visit);
}

/// Tells which private pages have ever been touched, so that scanning a sparse mapping neither
/// takes long nor fills it.
pub struct Population(Option<File>);

impl Population {
    pub fn open() -> Population {
        Population(File::open(c"/proc/thread-self/pagemap").ok())
    }

    /// Visits the parts of `span` that can be read, less any that are known to be untouched.
    pub fn visit(&self, span: Span, visit: impl FnMut(Span)) {
        visit_runs(span, |batch, verdicts| self.judge(batch, verdicts, Verdict::Probe), visit);
    }

    /// The same but quicker, for a span within one region that is listed as readable.
    pub fn visit_region(&self, span: Span, visit: impl FnMut(Span)) {
        visit_runs(span, |batch, verdicts| self.judge(batch, verdicts, Verdict::Read), visit);
    }

    fn judge(&self, batch: Span, verdicts: &mut [Verdict], if_present: Verdict) {
        const PRESENT: u8 = 0x80;
        /// The guard pages that `madvise` installs show as this too.
        const SWAPPED: u8 = 0x40;
        let entries = &mut [[0u8; 8]; BATCH][..verdicts.len()];
        let offset = (batch.start / PAGE) as u64 * 8;
        if self.0.as_ref().is_some_and(|file| file.read_exact_at(entries.as_flattened_mut(), offset)) {
            for (verdict, entry) in verdicts.iter_mut().zip(entries) {
                *verdict = match entry[7] & (PRESENT | SWAPPED) {
                    0 => Verdict::Skip,
                    PRESENT => if_present,
                    _ => Verdict::Probe,
                };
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

//! Finding out what is mapped without `/proc`, by asking about whole ranges and bisecting.

use super::{Errno, arch, syscall};
use crate::span::{PAGE, Span};

/// The first page boundary in `low..=high` that passes `test`, which `high` and all above the answer do.
fn bisect(mut low: usize, mut high: usize, test: impl Fn(usize) -> Result<bool, Errno>) -> Result<usize, Errno> {
    while low < high {
        let middle = low + (high - low) / PAGE / 2 * PAGE;
        if test(middle)? {
            high = middle;
        } else {
            low = middle + PAGE;
        }
    }
    Ok(high)
}

/// Reads the result of a call that fails with `ENOMEM` if its range has a hole.
fn has_no_hole(result: Result<usize, Errno>) -> Result<bool, Errno> {
    match result {
        Ok(_) => Ok(true),
        Err(Errno::ENOMEM) => Ok(false),
        Err(error) => Err(error),
    }
}

/// Where the stack that holds the page at `known` has grown down to. Unlike a probe, this does not
/// make it grow. It costs one call if the stack ends there.
pub fn stack_start(known: usize) -> Result<usize, Errno> {
    // SAFETY: the advice is what a stack has anyway. Sandboxes allow this call for the sake of `malloc`.
    let reaches = |start: usize| has_no_hole(unsafe { syscall!(SYS_madvise, start, known - start, libc::MADV_NORMAL) });
    let mut step = PAGE;
    loop {
        // An emulator may accept advice about any range.
        let start = known.checked_sub(step).ok_or(Errno::ENOSYS)?;
        if !reaches(start)? {
            return bisect(start + PAGE, known - step / PAGE / 2 * PAGE, reaches);
        }
        step = step.checked_mul(2).ok_or(Errno::ENOSYS)?;
    }
}

fn is_all_mapped(pages: Span) -> Result<bool, Errno> {
    // SAFETY: with this flag, the call only checks its range.
    has_no_hole(unsafe { syscall!(SYS_msync, pages.start, pages.len(), libc::MS_ASYNC) })
}

/// Needs Linux 4.17. Fails with `ENOMEM` for pages beyond the address space.
fn is_any_mapped(pages: Span) -> Result<bool, Errno> {
    let flags = libc::MAP_FIXED_NOREPLACE | libc::MAP_ANONYMOUS;
    // SAFETY: the kernel looks for an overlap, and then refuses a mapping that is neither private nor shared.
    let start = unsafe { libc::mmap(pages.start as _, pages.len(), libc::PROT_NONE, flags, -1, 0) };
    match Errno::last() {
        _ if start != libc::MAP_FAILED => {
            // SAFETY: an emulator has made the mapping after all, and no one else knows of it.
            unsafe { libc::munmap(start, pages.len()) };
            Err(Errno::ENOSYS)
        }
        Errno::EEXIST => Ok(true),
        Errno::EINVAL => Ok(false),
        error => Err(error),
    }
}

/// Visits each stretch of mapped pages, whatever their access, in address order.
pub fn for_each_stretch(mut visit: impl FnMut(Span)) -> Result<(), Errno> {
    /// Only root may map anything lower.
    const LOWEST: usize = 64 << 10;
    let page_at = |address: usize| Span::sized(address & !(PAGE - 1), PAGE);
    let own = page_at(arch::stack_pointer());
    if !is_any_mapped(own)? || is_all_mapped(page_at(0))? {
        return Err(Errno::ENOSYS);
    }
    let highest = usize::MAX >> (usize::BITS - arch::ADDRESS_BITS) & !(PAGE - 1);
    let top = bisect(own.end, highest, |page| Ok(is_any_mapped(page_at(page)) == Err(Errno::ENOMEM)))?;
    let mut from = LOWEST;
    while from < top && is_any_mapped(Span::new(from, top))? {
        let start = bisect(from, top - PAGE, |last| is_any_mapped(Span::new(from, last + PAGE)))?;
        let end = bisect(start + PAGE, top, |last| Ok(!is_all_mapped(Span::new(start, last + PAGE))?))?;
        visit(Span::new(start, end));
        from = end;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::os::memory;

    #[test]
    fn the_edges_of_a_mapping_are_found() {
        let pages = memory::map(39 * PAGE).unwrap();
        let inner = Span::new(pages.start + PAGE, pages.end - PAGE);
        assert!(is_all_mapped(pages).unwrap());
        // SAFETY: the child has one thread, makes only system calls, and owns its copy of the pages.
        let status = unsafe {
            let child = libc::fork();
            if child == 0 {
                memory::unmap(Span::sized(pages.start, PAGE));
                memory::unmap(Span::sized(inner.end, PAGE));
                let mut is_listed = false;
                let listing = for_each_stretch(|stretch| is_listed |= stretch == inner);
                let finds_start = inner.chunks(PAGE).all(|page| stack_start(page.start) == Ok(inner.start));
                libc::_exit(if listing.is_ok() && is_listed && finds_start { 0 } else { 1 });
            }
            let mut status = -1;
            libc::waitpid(child, &mut status, 0);
            status
        };
        assert_eq!(status, 0);
    }
}

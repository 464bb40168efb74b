//! Transparent huge pages, and finding out whether they pay.
//!
//! One usually costs a tenth of the faults that it replaces. But it costs several times as much
//! as they do where the kernel must first compact memory, or get it back from a hypervisor.

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::{sync, syscall};
use crate::span::Span;

/// Their size and alignment.
pub const HUGE_PAGE: usize = 2 << 20;

/// What as much memory costs in small pages, in microseconds.
const PAR: u32 = 1400;
/// How far the latest huge pages have gone over that, in all.
static DEBT: AtomicU32 = AtomicU32::new(0);

/// Asks for huge pages, which the kernel is free to refuse.
pub fn prefer(pages: Span) {
    // SAFETY: the advice changes no contents.
    let _ = unsafe { syscall!(SYS_madvise, pages.start, pages.len(), libc::MADV_HUGEPAGE) };
}

/// Asks for no more huge pages.
pub fn avoid(pages: Span) {
    // SAFETY: the advice changes no contents.
    let _ = unsafe { syscall!(SYS_madvise, pages.start, pages.len(), libc::MADV_NOHUGEPAGE) };
}

/// Gives memory to the writable huge page at `start`, in pages of either size, and times that.
pub fn populate(start: usize) {
    let before = sync::processor_time();
    // SAFETY: the advice changes no contents.
    let _ = unsafe { syscall!(SYS_madvise, start, HUGE_PAGE, libc::MADV_POPULATE_WRITE) };
    let micros = (sync::processor_time() - before).as_micros().min((3 * PAR).into()) as u32;
    DEBT.store((DEBT.load(Relaxed).saturating_add(micros)).saturating_sub(PAR), Relaxed);
}

/// Whether the pages populated lately have been slow. One alone cannot make it so.
pub fn are_slow() -> bool {
    DEBT.load(Relaxed) > 2 * PAR
}

pub fn forget_timings() {
    DEBT.store(0, Relaxed);
}

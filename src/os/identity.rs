//! Noticing that this process is the child of a fork, even of one that ran no handlers.
//!
//! The process id will not do, since a child in a new PID namespace can have its parent's. So a
//! flag lives on a page that the kernel wipes in every child.
//! Before Linux 4.14 there is no such page, and only the id to go by. A bare `clone` then looks like
//! `vfork`, so its child never collects.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicI32, AtomicPtr};

use super::{glibc, memory, process, syscall};
use crate::span::PAGE;

/// Stands in for the flag while there is no such page.
static NEVER_SET: AtomicBool = AtomicBool::new(false);
/// Set while `OWNER` is known to be right. Both change only under the collector's lock.
static FLAG: AtomicPtr<AtomicBool> = AtomicPtr::new((&raw const NEVER_SET).cast_mut());
/// The process that the collector's state describes, or zero before there is any.
static OWNER: AtomicI32 = AtomicI32::new(0);
/// An `OWNER` that no process is.
const NOBODY: i32 = -1;

#[inline]
fn flag() -> &'static AtomicBool {
    // SAFETY: a static, or a page that is never unmapped.
    unsafe { &*FLAG.load(Relaxed) }
}

pub(super) fn has_wiped_page() -> bool {
    !core::ptr::eq(flag(), &NEVER_SET)
}

fn map_wiped_page() {
    let Some(page) = memory::map(PAGE) else { return };
    // SAFETY: the page is new, and ours.
    unsafe {
        match syscall!(SYS_madvise, page.start, PAGE, libc::MADV_WIPEONFORK) {
            Ok(_) => FLAG.store(page.start as *mut AtomicBool, Relaxed),
            Err(_) => memory::unmap(page),
        }
    }
}

/// Whether there has surely been no fork since [`adopt_process`].
#[inline]
pub fn is_unchanged() -> bool {
    flag().load(Relaxed)
}

/// Call when not [`is_unchanged`]. Says whether the collector's state is a copy of another process's.
pub fn adopt_process() -> bool {
    let previous = OWNER.load(Relaxed);
    if previous == 0 {
        map_wiped_page();
    }
    let pid = process::pid();
    // Only a fork that glibc has made updates its record of the thread's id.
    let has_new_id = || previous != pid && glibc::recorded_tid() == process::tid();
    let is_copy = previous != 0 && (has_wiped_page() || previous == NOBODY || has_new_id());
    if previous == 0 || is_copy {
        OWNER.store(pid, Relaxed);
        flag().store(has_wiped_page(), Relaxed);
    }
    is_copy
}

/// A handler of `fork` runs in the child, and need not rely on the kernel's wiping.
pub fn note_fork() {
    if !has_wiped_page() || OWNER.load(Relaxed) != process::pid() {
        OWNER.store(NOBODY, Relaxed);
        flag().store(false, Relaxed);
    }
}

/// Whether the caller is another process that runs in this one's memory, as the child of `vfork` does.
/// The caller holds the collector's lock.
pub fn is_borrowing_memory() -> bool {
    OWNER.load(Relaxed) != process::pid()
}

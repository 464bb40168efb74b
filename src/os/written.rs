//! Which pages have been written, by the program or by the kernel on its behalf.
//!
//! Linux 6.7 can write-protect pages through `userfaultfd` and resolve the fault itself, leaving
//! only a bit in the page table; the `PAGEMAP_SCAN` ioctl reads and resets those bits. A page that
//! was never protected counts as written. See `Documentation/admin-guide/mm/pagemap.rst`.

use core::fmt;

use super::file::{File, KeptFile};
use super::sandbox::Filter;
use super::{Errno, OutOfMemory, identity, pinned, syscall};
use crate::span::Span;

const UFFD_USER_MODE_ONLY: i32 = 1;
const UFFD_API: u64 = 0xaa;
const UFFD_FEATURE_WP_UNPOPULATED: u64 = 1 << 13;
const UFFD_FEATURE_WP_ASYNC: u64 = 1 << 15;
const UFFDIO_REGISTER_MODE_WP: u64 = 1 << 1;
const PM_SCAN_WP_MATCHING: u64 = 1 << 0;
const PM_SCAN_CHECK_WPASYNC: u64 = 1 << 1;
const PAGE_IS_WRITTEN: u64 = 1 << 1;

/// An ioctl's type and number.
type Request = (u8, u8);
const UFFDIO_REGISTER: Request = (0xaa, 0x00);
const UFFDIO_UNREGISTER: Request = (0xaa, 0x01);
const UFFDIO_WRITEPROTECT: Request = (0xaa, 0x06);
const UFFDIO_API: Request = (0xaa, 0x3f);
const PAGEMAP_SCAN: Request = (b'f', 16);

/// The kernel's `pm_scan_arg`.
#[repr(C)]
#[derive(Default)]
struct Scan {
    size: u64,
    flags: u64,
    start: u64,
    end: u64,
    walk_end: u64,
    regions: u64,
    region_count: u64,
    max_pages: u64,
    category_inverted: u64,
    category_mask: u64,
    category_anyof_mask: u64,
    return_mask: u64,
}

/// Why there is no record of written pages. Any page may have been written unseen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Untracked {
    /// The kernel lacks `userfaultfd`, or the features of Linux 6.7.
    OldKernel,
    Sandboxed(Errno),
    Forbidden(Errno),
    NoPageMap(Errno),
    /// The kernel writes to a pinned page through a mapping of its own, with no fault.
    Pinned,
    /// Memory or descriptors have run short.
    Shortage(Errno),
    /// It was never opened, or the program has closed a descriptor.
    Closed,
    Failed(Errno),
}

impl Untracked {
    /// `cause` makes the error, unless it is a shortage.
    fn from_errno(error: Errno, cause: fn(Errno) -> Untracked) -> Untracked {
        match error {
            Errno::EMFILE | Errno::ENFILE | Errno::ENOMEM | Errno::EAGAIN | Errno::EINTR => Untracked::Shortage(error),
            _ => cause(error),
        }
    }

    /// A call that sets up the tracking has failed.
    fn refusal(error: Errno) -> Untracked {
        match error {
            Errno::EINVAL | Errno::ENOTTY => Untracked::OldKernel,
            _ if matches!(Filter::current(), Filter::Inherited | Filter::Strict) => Untracked::Sandboxed(error),
            Errno::ENOSYS => Untracked::OldKernel,
            _ => Untracked::Forbidden(error),
        }
    }

    /// Whether it may well work again later.
    pub fn is_temporary(self) -> bool {
        matches!(self, Untracked::Pinned | Untracked::Shortage(_))
    }
}

impl From<OutOfMemory> for Untracked {
    fn from(_: OutOfMemory) -> Untracked {
        Untracked::Shortage(Errno::ENOMEM)
    }
}

impl fmt::Display for Untracked {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (text, error) = match *self {
            Untracked::OldKernel => ("that needs Linux 6.7 with userfaultfd", None),
            Untracked::Sandboxed(error) => ("a seccomp filter refuses userfaultfd or its ioctls", Some(error)),
            Untracked::Forbidden(error) => ("the kernel refuses userfaultfd", Some(error)),
            Untracked::NoPageMap(error) => ("/proc/self/pagemap cannot be opened", Some(error)),
            Untracked::Pinned => ("the program may have pinned memory, as for io_uring or RDMA", None),
            Untracked::Closed => ("the program has closed the collector's descriptors", None),
            Untracked::Shortage(error) | Untracked::Failed(error) => ("a system call has failed", Some(error)),
        };
        out.write_str(text)?;
        match error {
            Some(error) => write!(out, ": {}", error.desc()),
            None => Ok(()),
        }
    }
}

/// Fails if a page may be pinned. Pinning takes a write fault, so the record misses a write only
/// if its page was pinned already when it was protected.
pub fn check_nothing_is_pinned() -> Result<(), Untracked> {
    match pinned::may_have_pinned_pages() {
        Ok(false) => Ok(()),
        Ok(true) => Err(Untracked::Pinned),
        Err(error) => Err(Untracked::from_errno(error, Untracked::NoPageMap)),
    }
}

/// `argument` must have the layout that the request reads and writes.
unsafe fn control<T>(file: &KeptFile, (kind, number): Request, argument: &mut T) -> Result<usize, Untracked> {
    // The request says whether the kernel's headers declare it to read its argument too.
    let direction = if (kind, number) == UFFDIO_UNREGISTER { 2 } else { 3 };
    let request = direction << 30 | size_of::<T>() << 16 | usize::from(kind) << 8 | usize::from(number);
    let descriptor = file.descriptor().ok_or(Untracked::Closed)?;
    // A signal handler may have forked since the lock was taken, and the record is the parent's.
    if !identity::is_unchanged() {
        return Err(Untracked::Closed);
    }
    // SAFETY: the caller's promise.
    let result = unsafe { syscall!(SYS_ioctl, descriptor, request, core::ptr::from_mut(argument)) };
    result.map_err(|error| Untracked::from_errno(error, Untracked::Failed))
}

/// What becomes of the written pages that have been looked at.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Afterwards {
    /// They count as unwritten again.
    Protect,
    Leave,
}

/// In the child of a fork it still names the parent's memory, and may only be dropped.
pub struct WriteWatch {
    faults: KeptFile,
    pagemap: KeptFile,
}

impl WriteWatch {
    pub fn open() -> Result<WriteWatch, Untracked> {
        WriteWatch::try_open().map_err(|error| match error {
            Untracked::Failed(error) => Untracked::refusal(error),
            other => other,
        })
    }

    fn try_open() -> Result<WriteWatch, Untracked> {
        // A child that went unnoticed would reset its parent's record.
        if !identity::has_wiped_page() {
            return Err(Untracked::OldKernel);
        }
        let keep = |file| KeptFile::new(file).ok_or(Untracked::Closed);
        // SAFETY: only makes a descriptor.
        let faults = unsafe { syscall!(SYS_userfaultfd, libc::O_CLOEXEC | UFFD_USER_MODE_ONLY) };
        let faults = keep(File::adopt(faults.map_err(|error| Untracked::from_errno(error, Untracked::Failed))?))?;
        let mut api = [UFFD_API, UFFD_FEATURE_WP_ASYNC | UFFD_FEATURE_WP_UNPOPULATED, 0];
        // SAFETY: a `uffdio_api`.
        unsafe { control(&faults, UFFDIO_API, &mut api) }?;
        // `self` names the main thread, which may have ended. The open file outlives this thread.
        let pagemap = File::open(c"/proc/thread-self/pagemap");
        let pagemap = keep(pagemap.map_err(|error| Untracked::from_errno(error, Untracked::NoPageMap))?)?;
        let watch = WriteWatch { faults, pagemap };
        watch.scan(Span::EMPTY, Afterwards::Leave, &mut [[0; 3]])?;
        Ok(watch)
    }

    /// Whether the descriptors are still open.
    pub fn is_intact(&self) -> bool {
        self.faults.descriptor().is_some() && self.pagemap.descriptor().is_some()
    }

    /// Lets the other methods work on `pages`, and returns true; unless the program has registered
    /// some of them with a `userfaultfd` of its own. From now on it cannot.
    pub fn register(&self, pages: Span) -> Result<bool, Untracked> {
        let mut register = [pages.start as u64, pages.len() as u64, UFFDIO_REGISTER_MODE_WP, 0];
        // SAFETY: a `uffdio_register`.
        match unsafe { control(&self.faults, UFFDIO_REGISTER, &mut register) } {
            Ok(_) => Ok(true),
            Err(Untracked::Failed(Errno::EBUSY)) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Undoes [`WriteWatch::register`] and any protection. Older kernels would do the same to pages
    /// that the program has registered.
    pub fn unregister(&self, pages: Span) -> Result<(), Untracked> {
        // SAFETY: a `uffdio_range`.
        unsafe { control(&self.faults, UFFDIO_UNREGISTER, &mut [pages.start as u64, pages.len() as u64]) }?;
        Ok(())
    }

    /// Makes `pages` count as written, which spares the program a fault on each.
    pub fn unprotect(&self, pages: Span) -> Result<(), Untracked> {
        // SAFETY: a `uffdio_writeprotect`.
        unsafe { control(&self.faults, UFFDIO_WRITEPROTECT, &mut [pages.start as u64, pages.len() as u64, 0]) }?;
        Ok(())
    }

    /// Returns how many regions it filled in, and where it stopped.
    fn scan(&self, pages: Span, afterwards: Afterwards, regions: &mut [[u64; 3]]) -> Result<(usize, usize), Untracked> {
        let mut scan = Scan {
            size: size_of::<Scan>() as u64,
            flags: PM_SCAN_CHECK_WPASYNC | if afterwards == Afterwards::Protect { PM_SCAN_WP_MATCHING } else { 0 },
            start: pages.start as u64,
            end: pages.end as u64,
            regions: regions.as_mut_ptr() as usize as u64,
            region_count: regions.len() as u64,
            category_mask: PAGE_IS_WRITTEN,
            // This changes no answer, but avoids a fast path. In Linux 6.7 and 6.8 that reads the
            // wrong bit for a page that is in swap or migrating, and may call it unwritten.
            category_anyof_mask: PAGE_IS_WRITTEN,
            return_mask: PAGE_IS_WRITTEN,
            ..Scan::default()
        };
        // SAFETY: a `pm_scan_arg`, whose array of `page_region` is ours to write.
        let count = unsafe { control(&self.pagemap, PAGEMAP_SCAN, &mut scan) }?;
        Ok((count, scan.walk_end as usize))
    }

    /// Visits the runs of written pages.
    pub fn written(
        &self,
        mut pages: Span,
        afterwards: Afterwards,
        mut visit: impl FnMut(Span),
    ) -> Result<(), Untracked> {
        let mut regions = [[0; 3]; 64];
        while !pages.is_empty() {
            let (count, stopped) = self.scan(pages, afterwards, &mut regions)?;
            if stopped <= pages.start {
                return Err(Untracked::Failed(Errno::EPROTO));
            }
            for &[start, end, _] in &regions[..count] {
                visit(Span::new(start as usize, end as usize));
            }
            pages.start = stopped;
        }
        Ok(())
    }
}

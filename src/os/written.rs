//! Which pages have been written, by the program or by the kernel on its behalf.
//!
//! Linux 6.7 can write-protect pages through `userfaultfd` and resolve the fault itself, leaving
//! only a bit in the page table; the `PAGEMAP_SCAN` ioctl reads and resets those bits. A page that
//! was never protected counts as written. See `Documentation/admin-guide/mm/pagemap.rst`.

use super::file::{File, KeptFile};
use super::{Errno, process, syscall};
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

/// `argument` must have the layout that the request reads and writes.
unsafe fn control<T>(file: &KeptFile, (kind, number): Request, argument: &mut T) -> Result<usize, Errno> {
    let request = 3 << 30 | size_of::<T>() << 16 | usize::from(kind) << 8 | usize::from(number);
    // SAFETY: the caller's promise.
    unsafe { syscall!(SYS_ioctl, file.descriptor().ok_or(Errno::EBADF)?, request, core::ptr::from_mut(argument)) }
}

/// After any error, assume that every page was written.
pub struct WriteWatch {
    faults: KeptFile,
    pagemap: KeptFile,
    /// The descriptors of a forked child still name the parent's memory.
    pid: i32,
}

impl WriteWatch {
    pub fn open() -> Result<WriteWatch, Errno> {
        let keep = |file| KeptFile::new(file).ok_or(Errno::EBADF);
        // SAFETY: only makes a descriptor.
        let faults = keep(File::adopt(unsafe { syscall!(SYS_userfaultfd, libc::O_CLOEXEC | UFFD_USER_MODE_ONLY) }?))?;
        // SAFETY: a `uffdio_api`.
        unsafe {
            control(&faults, UFFDIO_API, &mut [UFFD_API, UFFD_FEATURE_WP_ASYNC | UFFD_FEATURE_WP_UNPOPULATED, 0])
        }?;
        let watch = WriteWatch { faults, pagemap: keep(File::open(c"/proc/self/pagemap")?)?, pid: process::pid() };
        watch.scan(Span::EMPTY, 0, &mut [[0; 3]]).map(|_| watch)
    }

    /// Whether the descriptors are still open and still this process's.
    pub fn is_intact(&self) -> bool {
        self.pid == process::pid() && self.faults.descriptor().is_some() && self.pagemap.descriptor().is_some()
    }

    /// Lets the other methods work on `pages`. Doing it twice is harmless.
    pub fn cover(&self, pages: Span) -> Result<(), Errno> {
        let mut register = [pages.start as u64, pages.len() as u64, UFFDIO_REGISTER_MODE_WP, 0];
        // SAFETY: a `uffdio_register`.
        unsafe { control(&self.faults, UFFDIO_REGISTER, &mut register) }.map(drop)
    }

    /// Makes `pages` count as written, which spares the program a fault on each.
    pub fn unprotect(&self, pages: Span) -> Result<(), Errno> {
        // SAFETY: a `uffdio_writeprotect`.
        unsafe { control(&self.faults, UFFDIO_WRITEPROTECT, &mut [pages.start as u64, pages.len() as u64, 0]) }
            .map(drop)
    }

    /// Returns how many regions it filled in, and where it stopped.
    fn scan(&self, pages: Span, flags: u64, regions: &mut [[u64; 3]]) -> Result<(usize, usize), Errno> {
        let mut scan = Scan {
            size: size_of::<Scan>() as u64,
            flags: flags | PM_SCAN_CHECK_WPASYNC,
            start: pages.start as u64,
            end: pages.end as u64,
            regions: regions.as_mut_ptr() as usize as u64,
            region_count: regions.len() as u64,
            category_mask: PAGE_IS_WRITTEN,
            return_mask: PAGE_IS_WRITTEN,
            ..Scan::default()
        };
        // SAFETY: a `pm_scan_arg`, whose array of `page_region` is ours to write.
        let count = unsafe { control(&self.pagemap, PAGEMAP_SCAN, &mut scan) }?;
        Ok((count, scan.walk_end as usize))
    }

    /// Visits the runs of written pages. With `reset`, they count as unwritten from then on.
    pub fn written(&self, mut pages: Span, reset: bool, mut visit: impl FnMut(Span)) -> Result<(), Errno> {
        let mut regions = [[0; 3]; 64];
        while !pages.is_empty() {
            let (count, stopped) = self.scan(pages, if reset { PM_SCAN_WP_MATCHING } else { 0 }, &mut regions)?;
            regions[..count].iter().for_each(|&[start, end, _]| visit(Span::new(start as usize, end as usize)));
            pages.start = stopped;
        }
        Ok(())
    }
}

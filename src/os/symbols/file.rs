//! Reading and mapping files by bare system calls. libc's wrappers are cancellation points, and
//! the preload library takes what goes through `mmap` for the program's own memory.

use core::ffi::{CStr, c_int, c_long};
use libc::syscall;

#[cfg(target_arch = "x86")]
const SYS_MMAP: c_long = libc::SYS_mmap2;
#[cfg(target_arch = "x86_64")]
const SYS_MMAP: c_long = libc::SYS_mmap;

const ZERO: c_long = 0;

pub struct File(c_int);

impl File {
    pub fn open(path: &CStr) -> Option<Self> {
        // The path may name a FIFO by now.
        let flags = libc::O_RDONLY | libc::O_CLOEXEC | libc::O_NONBLOCK;
        // SAFETY: the path is a C string.
        let fd = unsafe { syscall(libc::SYS_open, path.as_ptr(), flags) };
        (fd >= 0).then(|| Self(fd as c_int))
    }

    /// The contents, up to the end or the first error.
    pub fn bytes(self) -> impl Iterator<Item = u8> {
        let chunks = core::iter::from_fn(move || self.read_chunk());
        chunks.flatten()
    }

    fn read_chunk(&self) -> Option<impl Iterator<Item = u8> + use<>> {
        let mut chunk = [0_u8; 512];
        // SAFETY: the buffer has room for that many bytes.
        let count = unsafe { syscall(libc::SYS_read, self.0, chunk.as_mut_ptr(), chunk.len()) };
        (count > 0).then(|| chunk.into_iter().take(count as usize))
    }

    pub fn map(self) -> Option<Mapping> {
        // SAFETY: no memory is involved.
        let length = unsafe { syscall(libc::SYS_lseek, self.0, ZERO, libc::SEEK_END) };
        Mapping::new(length.try_into().ok()?, libc::PROT_READ, 0, self.0)
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the descriptor is ours.
        unsafe { syscall(libc::SYS_close, self.0) };
    }
}

pub struct Mapping {
    start: *mut u8,
    length: usize,
}

impl Mapping {
    /// Zeroed memory, which `fill` gets to write first.
    pub fn filled(length: usize, fill: impl FnOnce(&mut [u8])) -> Option<Self> {
        let protection = libc::PROT_READ | libc::PROT_WRITE;
        let mapping = Self::new(length, protection, libc::MAP_ANONYMOUS, -1)?;
        // SAFETY: the memory is writable, and nothing else refers to it yet.
        fill(unsafe { core::slice::from_raw_parts_mut(mapping.start, length) });
        Some(mapping)
    }

    fn new(length: usize, protection: c_int, flags: c_int, fd: c_int) -> Option<Self> {
        let flags = flags | libc::MAP_PRIVATE;
        // SAFETY: the kernel picks an unused address.
        let start = unsafe { syscall(SYS_MMAP, ZERO, length, protection, flags, fd, ZERO) };
        (start != -1).then(|| Self { start: core::ptr::with_exposed_provenance_mut(start as usize), length })
    }

    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the memory is readable until `self` is dropped.
        unsafe { core::slice::from_raw_parts(self.start, self.length) }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours, and no borrow of it is left.
        unsafe { syscall(libc::SYS_munmap, self.start, self.length) };
    }
}

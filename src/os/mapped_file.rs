//! A whole file as read-only memory.

use core::ffi::{CStr, c_long};

use super::file::File;
use super::{Errno, syscall};

#[cfg(target_arch = "x86")]
const SYS_MMAP: c_long = libc::SYS_mmap2;
#[cfg(target_arch = "x86_64")]
const SYS_MMAP: c_long = libc::SYS_mmap;

/// Unmapped on drop.
pub struct MappedFile {
    start: usize,
    length: usize,
}

impl MappedFile {
    pub fn open(path: &CStr) -> Result<MappedFile, Errno> {
        // The path may name a FIFO by now, which must not make us wait.
        let file = File::open_with(path, libc::O_RDONLY | libc::O_NONBLOCK)?;
        // SAFETY: no memory is involved.
        let length = unsafe { syscall!(SYS_lseek, file.descriptor(), 0, libc::SEEK_END) }?;
        // SAFETY: the kernel picks an unused address.
        let start = unsafe {
            libc::syscall(SYS_MMAP, 0_usize, length, libc::PROT_READ, libc::MAP_PRIVATE, file.descriptor(), 0_usize)
        };
        Ok(MappedFile { start: Errno::result(start)? as usize, length })
    }

    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the memory is readable until `self` is dropped.
        unsafe { core::slice::from_raw_parts(self.start as *const u8, self.length) }
    }
}

impl Drop for MappedFile {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours, and no borrow of it is left.
        let _ = unsafe { syscall!(SYS_munmap, self.start, self.length) };
    }
}

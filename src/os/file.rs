//! Files, through raw system calls: libc's wrappers are cancellation points.

use core::ffi::{CStr, c_int};
use core::sync::atomic::{AtomicI32, Ordering::Relaxed};

use super::signal::{self, Blocked};
use super::{Errno, Lock, process, syscall};

/// An open file, closed on drop.
pub struct File(c_int);

impl File {
    pub(super) fn open_with(path: &CStr, flags: c_int) -> Result<File, Errno> {
        let flags = flags | libc::O_CLOEXEC | libc::O_LARGEFILE | libc::O_NOCTTY;
        let (directory, path) = match (LENT_PROC.load(Relaxed), path.to_bytes_with_nul().strip_prefix(b"/proc/")) {
            (proc @ 0.., Some(rest)) => (proc, rest),
            _ => (libc::AT_FDCWD, path.to_bytes_with_nul()),
        };
        // SAFETY: the path is a C string.
        unsafe { syscall!(SYS_openat, directory, path.as_ptr(), flags, 0o666) }.map(File::adopt)
    }

    pub(super) fn adopt(descriptor: usize) -> File {
        File(descriptor as c_int)
    }

    pub fn open(path: &CStr) -> Result<File, Errno> {
        File::open_with(path, libc::O_RDONLY)
    }

    pub fn open_to_write(path: &CStr) -> Result<File, Errno> {
        File::open_with(path, libc::O_WRONLY)
    }

    pub fn create(path: &CStr) -> Result<File, Errno> {
        File::open_with(path, libc::O_WRONLY | libc::O_CREAT | libc::O_TRUNC)
    }

    pub fn append(path: &CStr) -> Result<File, Errno> {
        File::open_with(path, libc::O_WRONLY | libc::O_CREAT | libc::O_APPEND)
    }

    pub fn descriptor(&self) -> c_int {
        self.0
    }

    /// Opens a file that other processes extend too, and waits to have it alone until it is closed.
    /// Writing begins `overlap` bytes before its end. Also says whether it had that many.
    pub fn extend_alone(path: &CStr, overlap: u8) -> Result<(File, bool), Errno> {
        let file = File::open_with(path, libc::O_WRONLY | libc::O_CREAT)?;
        // SAFETY: no memory is involved.
        let is_long_enough = unsafe {
            retry(|| syscall!(SYS_flock, file.0, libc::LOCK_EX))?;
            libc::lseek64(file.0, -i64::from(overlap), libc::SEEK_END) >= 0
        };
        Ok((file, is_long_enough))
    }

    pub fn read(&self, bytes: &mut [u8]) -> Result<usize, Errno> {
        // SAFETY: the kernel writes within `bytes`.
        retry(|| unsafe { syscall!(SYS_read, self.0, bytes.as_mut_ptr(), bytes.len()) })
    }

    pub fn read_exact_at(&self, bytes: &mut [u8], offset: u64) -> bool {
        let (low, high) = (offset as usize, (offset >> 32) as usize);
        // SAFETY: the kernel writes within `bytes`. On x86_64 it ignores the last argument.
        unsafe { syscall!(SYS_pread64, self.0, bytes.as_mut_ptr(), bytes.len(), low, high) == Ok(bytes.len()) }
    }

    /// Visits each line without its newline, cut to the first 512 bytes.
    pub fn for_each_line(&self, mut visit: impl FnMut(&[u8])) -> Result<(), Errno> {
        let mut input = [0; 1024];
        let mut line = [0; 512];
        let mut len = 0;
        loop {
            let count = self.read(&mut input)?;
            if count == 0 {
                if len > 0 {
                    visit(&line[..len]);
                }
                return Ok(());
            }
            for &byte in &input[..count] {
                if byte == b'\n' {
                    visit(&line[..core::mem::take(&mut len)]);
                } else if len < line.len() {
                    line[len] = byte;
                    len += 1;
                }
            }
        }
    }

    /// Parses the start of a small file.
    pub fn parse<T>(path: &CStr, parse: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
        let mut bytes = [0; 1024];
        let len = File::open(path).ok()?.read(&mut bytes).ok()?;
        parse(&bytes[..len])
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the descriptor is ours.
        let _ = unsafe { syscall!(SYS_close, self.0) };
    }
}

/// A descriptor of `/proc`, or -1.
static LENT_PROC: AtomicI32 = AtomicI32::new(-1);

/// Runs `work` with the files of `/proc` opened through `proc`, for a process that has changed its root.
pub fn with_proc<T>(proc: &File, work: impl FnOnce() -> T) -> T {
    /// Held by the thread whose descriptor is in use.
    static LENDER: Lock<()> = Lock::new(());
    static LENDING_PROCESS: AtomicI32 = AtomicI32::new(0);
    // No handler may come between, to find the lock taken by its own thread.
    let _blocked = Blocked::all_but(signal::for_stopping());
    if LENT_PROC.load(Relaxed) >= 0 && LENDING_PROCESS.swap(process::pid(), Relaxed) != process::pid() {
        // SAFETY: the holder is a thread of the process that forked this one.
        unsafe { LENDER.break_open() };
    }
    let _lending = LENDER.lock();
    LENDING_PROCESS.store(process::pid(), Relaxed);
    LENT_PROC.store(proc.0, Relaxed);
    let result = work();
    LENT_PROC.store(-1, Relaxed);
    result
}

/// The working directory, which is written into `room`.
pub fn working_directory(room: &mut [u8]) -> Option<&[u8]> {
    // SAFETY: the kernel writes within `room`.
    let with_nul = unsafe { syscall!(SYS_getcwd, room.as_mut_ptr(), room.len()) }.ok()?;
    room.get(..with_nul - 1)
}

pub(super) fn retry(mut call: impl FnMut() -> Result<usize, Errno>) -> Result<usize, Errno> {
    loop {
        match call() {
            Err(Errno::EINTR) => {}
            result => return result,
        }
    }
}

pub fn write_all(descriptor: c_int, mut bytes: &[u8]) -> Result<(), Errno> {
    while !bytes.is_empty() {
        // SAFETY: the kernel reads within `bytes`.
        bytes = &bytes[retry(|| unsafe { syscall!(SYS_write, descriptor, bytes.as_ptr(), bytes.len()) })?..];
    }
    Ok(())
}

/// A file that stays open behind the program's back. The program may close the descriptor and
/// reuse its number, so each use first checks that it still names the same file.
pub struct KeptFile {
    descriptor: c_int,
    identity: (u64, u64),
}

impl KeptFile {
    /// Above the numbers that shells and programs pick for themselves.
    const LOWEST_DESCRIPTOR: c_int = 300;

    pub fn new(file: File) -> Option<KeptFile> {
        // SAFETY: duplicates a descriptor of ours.
        let moved = unsafe { syscall!(SYS_fcntl, file.0, libc::F_DUPFD_CLOEXEC, Self::LOWEST_DESCRIPTOR) };
        let file = moved.map_or(file, File::adopt);
        let identity = Self::identify(file.0)?;
        Some(KeptFile { descriptor: core::mem::ManuallyDrop::new(file).0, identity })
    }

    fn identify(descriptor: c_int) -> Option<(u64, u64)> {
        // SAFETY: all zeroes is a status, and the call fills it in.
        unsafe {
            let mut status: libc::stat64 = core::mem::zeroed();
            (libc::fstat64(descriptor, &mut status) == 0).then_some((status.st_dev, status.st_ino))
        }
    }

    /// The descriptor, unless the program has closed it.
    pub fn descriptor(&self) -> Option<c_int> {
        (Self::identify(self.descriptor) == Some(self.identity)).then_some(self.descriptor)
    }
}

impl Drop for KeptFile {
    fn drop(&mut self) {
        if let Some(descriptor) = self.descriptor() {
            drop(File(descriptor));
        }
    }
}

/// The words of `text`, as split by white space.
pub fn fields(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace).filter(|field| !field.is_empty())
}

/// Reads a decimal number, with white space around it allowed.
pub fn number<T: core::str::FromStr>(text: &[u8]) -> Option<T> {
    core::str::from_utf8(text).ok()?.trim().parse().ok()
}

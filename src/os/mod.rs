//! The platform: the only code that makes system calls or names an architecture.
//!
//! Nothing here calls `malloc` or stdio, or is a cancellation point, unless it says so.

pub mod actions;
pub mod address_space;
pub mod arch;
pub mod datagram;
#[cfg(feature = "malloc")]
pub mod exports;
pub mod file;
pub mod filter;
pub mod frame;
pub mod glibc;
pub mod huge_pages;
pub mod identity;
pub mod limits;
pub mod loader;
pub mod loader_lock;
mod lock;
pub mod mapped_file;
mod mapping;
pub mod memory;
mod namespaces;
mod pinned;
pub mod population;
pub mod print;
pub mod probe;
pub mod process;
pub mod procfs;
pub mod pthread;
pub mod regions;
pub mod sandbox;
pub mod signal;
pub mod socket;
pub mod stack;
pub mod sync;
pub mod vector;
pub mod written;

pub use lock::{Guard, Lock};
pub use mapping::Mapping;

/// The kernel has no more memory to give, or the heap has reached its limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutOfMemory;

/// Something that a collection has to know could not be found out, so it must free nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unknown {
    /// The cause is likely to last, and the user should hear of it.
    Because(&'static str),
    /// The next collection may well fare better.
    ForNow,
}

impl From<OutOfMemory> for Unknown {
    fn from(_: OutOfMemory) -> Unknown {
        Unknown::ForNow
    }
}

/// A value of `errno`.
pub type Errno = nix::errno::Errno;

impl From<OutOfMemory> for Errno {
    fn from(_: OutOfMemory) -> Errno {
        Errno::ENOMEM
    }
}

/// Runs `work` and leaves `errno` as it was.
pub fn keeping_errno<T>(work: impl FnOnce() -> T) -> T {
    let saved = Errno::last_raw();
    let result = work();
    Errno::set_raw(saved);
    result
}

/// Makes a system call whose arguments all fit a word, and returns `Result<usize, Errno>`.
macro_rules! syscall {
    ($name:ident $(, $argument:expr)* $(,)?) => {
        match libc::syscall(libc::$name $(, $argument as usize)*) {
            -1 => Err($crate::os::Errno::last()),
            result => Ok(result as usize),
        }
    };
}
use syscall;

//! Whether a seccomp filter judges our system calls.
//!
//! A filter may kill the process for a call that the program itself never makes. So the collector
//! looks before it makes an unusual one. It looks in `/proc`, since `prctl` is such a call.

use core::sync::atomic::{AtomicU8, Ordering::Relaxed};

use super::Errno;
use super::procfs::{self, Status};

/// What judges the calling thread's system calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filter {
    Absent,
    /// A filter that the process could not have installed itself, such as a container's. Those
    /// have to suit any program, so they allow ordinary calls.
    Inherited,
    /// `/proc` cannot be read.
    Unknown,
    /// A filter that may have been written for this very program.
    Strict,
}

/// The latest answer. Threads that hold no lock read it.
static LATEST: AtomicU8 = AtomicU8::new(Filter::Absent as u8);

impl Filter {
    pub fn of(status: Result<Status, Errno>) -> Filter {
        match status {
            Ok(status) if status.filters == 0 => Filter::Absent,
            Ok(status) if status.may_add_filters => Filter::Strict,
            Ok(_) => Filter::Inherited,
            // Any thread may read its own status, unless a sandbox forbids opening files.
            Err(Errno::EPERM | Errno::EACCES | Errno::ENOSYS) => Filter::Strict,
            Err(_) => Filter::Unknown,
        }
    }

    /// Asks the kernel, with `openat`, `read` and `close`. A strict filter is never lifted.
    pub fn current() -> Filter {
        let latest = Filter::latest();
        if latest != Filter::Strict {
            // If this fails, another thread has just stored an answer.
            let _ = LATEST.compare_exchange(latest as u8, Filter::of(procfs::status()) as u8, Relaxed, Relaxed);
        }
        Filter::latest()
    }

    /// What [`Filter::current`] said last, which is no longer ago than the last collection.
    pub fn latest() -> Filter {
        [Filter::Absent, Filter::Inherited, Filter::Unknown, Filter::Strict][usize::from(LATEST.load(Relaxed))]
    }

    /// Whether to make an ordinary call that the collector can do without.
    pub fn allows_optional_calls(self) -> bool {
        matches!(self, Filter::Absent | Filter::Inherited)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_process_that_may_add_filters_is_taken_to_have_its_own() {
        let status = |filters, may_add_filters| Ok(Status { filters, may_add_filters, ..Status::default() });
        assert_eq!(Filter::of(status(0, true)), Filter::Absent);
        assert_eq!(Filter::of(status(1, false)), Filter::Inherited);
        assert_eq!(Filter::of(status(1, true)), Filter::Strict);
        assert_eq!(Filter::of(Err(Errno::EACCES)), Filter::Strict);
        assert_eq!(Filter::of(Err(Errno::ENOENT)), Filter::Unknown);
    }
}

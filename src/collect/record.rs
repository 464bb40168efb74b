//! What is known about one collection.

use core::time::Duration;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    /// The pacer asked for a stop. Another thread may have seen to it since.
    Due,
    Stress,
    Requested,
    /// As `Requested`, and all free memory goes back to the kernel.
    Shrinking,
    /// An allocation has failed.
    Exhausted,
}

/// Facts about one collection.
pub(super) struct Record {
    pub reason: Reason,
    pub is_concurrent: bool,
    /// It starts from the marks that the last one kept.
    pub is_minor: bool,
    pub keeps_marks: bool,
    /// The program's code has traced some object, or has changed a mark.
    pub has_asked_program: bool,
    pub used_before: usize,
    pub root_bytes: usize,
    pub pause: Duration,
    /// Cells that are marked only because a thread has them in reserve.
    pub reserved: Amount,
    /// About how many bytes are marked only for finalizers.
    pub for_finalizers: usize,
    /// Dead objects that are marked only for destructors.
    pub for_destructors: Amount,
    /// Objects that the collection before kept for destructors, and so has counted as dead.
    pub counted_before: usize,
    pub finalization_cycle: Option<usize>,
}

#[derive(Clone, Copy)]
pub(super) struct Amount {
    pub objects: usize,
    pub bytes: usize,
}

impl Record {
    pub fn manner(&self) -> &'static str {
        match (self.is_concurrent, self.is_minor) {
            (true, _) => "concurrent",
            (_, true) => "minor",
            _ => "stopped",
        }
    }

    pub const fn new() -> Record {
        const NONE: Amount = Amount { objects: 0, bytes: 0 };
        Record {
            reason: Reason::Due,
            is_concurrent: false,
            is_minor: false,
            keeps_marks: false,
            has_asked_program: false,
            used_before: 0,
            root_bytes: 0,
            pause: Duration::ZERO,
            reserved: NONE,
            for_finalizers: 0,
            for_destructors: NONE,
            counted_before: 0,
            finalization_cycle: None,
        }
    }
}

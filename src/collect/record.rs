//! What is known about one collection.

use core::time::Duration;

use super::ending::Revived;
use super::options::{Log, options};
use crate::heap::Amount;
use crate::os::print::log;
use crate::policy::generations::Extent;
use crate::policy::pacing::Survey;
use crate::policy::{Reason, Tally};

/// Facts about one collection, which its phases fill in.
pub(super) struct Record {
    pub reason: Reason,
    pub extent: Extent,
    /// Some of its marking ran beside the program, and every write meanwhile was tracked.
    pub is_concurrent: bool,
    /// The program's code has traced some object, or has changed a mark.
    pub has_asked_program: bool,
    pub used_before: usize,
    pub root_bytes: usize,
    /// The sum of its stops.
    pub pause: Duration,
    /// Cells that are marked only because a thread has them in reserve.
    pub reserved: Amount,
    pub revived: Revived,
}

impl Record {
    pub const fn new() -> Record {
        Record {
            reason: Reason::Due,
            extent: Extent::Full,
            is_concurrent: false,
            has_asked_program: false,
            used_before: 0,
            root_bytes: 0,
            pause: Duration::ZERO,
            reserved: Amount::NONE,
            revived: Revived::NONE,
        }
    }

    /// What the policy needs to know once the sweep has ended.
    pub fn survey(&self, tally: Tally, used: usize, threads: usize) -> Survey {
        let revived = self.revived.for_finalizers.bytes + self.revived.for_destructors.bytes;
        Survey { reason: self.reason, tally, used, revived, root_bytes: self.root_bytes, threads }
    }

    pub fn log_summary(&self, threshold: usize, number: usize, live: usize) {
        if options().log < Log::Summary {
            return;
        }
        let manner = match self.extent {
            _ if self.is_concurrent => "concurrent",
            Extent::Minor => "minor",
            Extent::Full | Extent::FullKeepingMarks => "stopped",
        };
        let (before, pause) = (self.used_before, self.pause.as_secs_f64() * 1e3);
        log!(
            "collection {number}: {before} -> {live} bytes, next after {threshold} bytes, pause {pause:.3} ms ({manner})"
        );
    }
}

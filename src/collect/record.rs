//! What is known about one collection.

use core::fmt;
use core::time::Duration;

use super::ending::Revived;
use super::options::{Log, options};
use crate::heap::Amount;
use crate::os::print::log;
use crate::policy::generations::Extent;
use crate::policy::manner::Manner;
use crate::policy::pacing::{CallbackWork, Survey};
use crate::policy::{Reason, Tally};

/// Facts about one collection, which its phases fill in.
pub(super) struct Record {
    pub reason: Reason,
    pub extent: Extent,
    /// How it was planned, if it is one of incremental mode's own.
    pub manner: Option<Manner>,
    /// Some of its marking ran beside the program, and every write meanwhile was tracked.
    /// Until the sweep begins, it only says that this may happen.
    pub is_concurrent: bool,
    /// Its marks must not be left for a minor collection to start from.
    pub rules_out_minor: bool,
    /// Tracing may have missed a live object, in any of its stops, so it must free nothing.
    pub has_unsound_marks: bool,
    /// No full collection has come for so long that the program is taken to have been quiet.
    pub follows_silence: bool,
    pub used_before: usize,
    /// What the program allocated while marking ran beside it.
    pub allocated_meanwhile: usize,
    /// The longest of its stops.
    pub longest_stop: Duration,
    /// What had been scanned when its latest stop began.
    pub scanned_before_stop: usize,
    pub root_bytes: usize,
    pub callbacks: CallbackWork,
    /// How many of its stops have ended.
    pub stops: usize,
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
            manner: None,
            is_concurrent: false,
            rules_out_minor: false,
            has_unsound_marks: false,
            follows_silence: false,
            used_before: 0,
            allocated_meanwhile: 0,
            longest_stop: Duration::ZERO,
            scanned_before_stop: 0,
            root_bytes: 0,
            callbacks: CallbackWork::NONE,
            stops: 0,
            pause: Duration::ZERO,
            reserved: Amount::NONE,
            revived: Revived::NONE,
        }
    }

    /// In a stop: whether the program has run since some object was marked.
    pub fn has_earlier_marks(&self) -> bool {
        self.stops > 0 || self.extent == Extent::Minor
    }

    /// Whether old blocks are to stay write-protected from its marking on, for a minor collection.
    pub fn keeps_protection(&self) -> bool {
        self.is_concurrent && self.extent != Extent::Full && !self.rules_out_minor
    }

    /// What the policy needs to know once the sweep has ended.
    pub fn survey(&self, tally: Tally, used: usize, threads: usize) -> Survey {
        let revived = self.revived.for_finalizers.bytes + self.revived.for_destructors.bytes;
        Survey {
            reason: self.reason,
            tally,
            used,
            revived,
            allocated_meanwhile: self.allocated_meanwhile,
            root_bytes: self.root_bytes,
            callbacks: self.callbacks,
            threads,
        }
    }

    pub fn log_summary(&self, threshold: usize, number: usize, live: usize) {
        if options().log < Log::Summary {
            return;
        }
        let (before, pause) = (self.used_before, Milliseconds(self.pause));
        let line = |manner: fmt::Arguments<'_>| {
            log!(
                "collection {number}: {before} -> {live} bytes, next after {threshold} bytes, pause {pause} ms{manner}"
            );
        };
        match self.extent {
            _ if self.is_concurrent => {
                let minor = if self.extent == Extent::Minor { " (minor)" } else { "" };
                line(format_args!(", longest stop {} ms (concurrent){minor}", Milliseconds(self.longest_stop)))
            }
            Extent::Minor => line(format_args!(" (minor)")),
            Extent::Full | Extent::FullKeepingMarks => line(format_args!(" (stopped)")),
        }
    }
}

/// Shows three decimals, without the large code that formats a float.
struct Milliseconds(Duration);

impl fmt::Display for Milliseconds {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let micros = self.0.as_micros() as u64;
        write!(out, "{}.{:03}", micros / 1000, micros % 1000)
    }
}

//! Policy: when to collect, which kind of collection, how far to grow, and what to give back.
//!
//! Everything here is arithmetic, from measurements to decisions. It reads no clock, makes no system
//! call and touches no object, so [`simulator`] can run it against whole programs in milliseconds.
//!
//! Costs are in bytes scanned: other work is counted as the scanning that would take as long.

pub mod concurrency;
pub mod external;
pub mod generations;
pub mod growth;
pub mod manner;
pub mod pacing;
pub mod residency;
#[cfg(test)]
mod simulator;
pub mod triggers;

/// Why a collection is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// The pacer asked for a stop. Another thread may have seen to it since.
    Due,
    /// `GC_STRESS` asked for it.
    Stress,
    /// The program asked for it.
    Requested,
    /// As `Requested`, and all free memory goes back to the kernel.
    Shrinking,
    /// An allocation has failed.
    Exhausted,
}

/// What a sweep found.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub live_objects: usize,
    pub freed_objects: usize,
    pub freed_bytes: usize,
    /// The freed bytes of cells that had survived a collection. Counted only where minor collections may follow.
    pub freed_old_bytes: usize,
    /// Live bytes that marking has to scan, and the rest.
    pub scanned_bytes: usize,
    pub leaf_bytes: usize,
    /// The live and the free bytes of the blocks that pass [`generations::is_old_block`].
    pub old_bytes: usize,
    pub old_holes: usize,
    /// The free bytes of the other blocks that are not empty.
    pub holes: usize,
    /// Bytes of free pages that still hold memory.
    pub idle_bytes: usize,
}

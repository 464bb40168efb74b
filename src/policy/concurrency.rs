//! Keeping a concurrent collection in step with the program.
//!
//! The collection starts early, by a *runway* of allocation. If marking falls behind, the threads
//! that allocate help with it. If the runway is overrun by far, one long stop ends the collection.

use core::time::Duration;

/// How long one slice of work may hold up a thread that allocates.
pub const SLICE: Duration = Duration::from_micros(250);
/// The time for tracing in the first try at a final stop.
pub const FIRST_BUDGET: Duration = Duration::from_millis(1);
/// An allocation pays with at most one slice for each so many bytes.
const BYTES_PER_SLICE: usize = 128 << 10;
/// The final stop comes once a round has no more than this to scan again.
const FEW_WRITTEN: usize = 512 << 10;

/// How many parts of the heap an allocation sweeps in search of room, before it grows the heap instead.
pub const MOST_PARTS_SWEPT_FOR_ROOM: usize = 16;
/// The most stops for the roots and for callbacks, before one that may be the last. Each callback may lead to others.
pub const MOST_EARLY_STOPS: usize = 4;

/// Whether so many objects should be traced by callback before the last stop, which has to trace them all again.
/// That keeps what they reach out of that stop. With many, they are themselves most of its work.
pub fn may_call_back_early(objects: usize) -> bool {
    objects <= 50_000
}

/// How much the program may allocate while a collection marks.
pub fn runway(threshold: usize) -> usize {
    threshold / 3
}

/// How many slices an allocation of `bytes` owes. Even the largest is not held up for long.
pub fn slices_owed(bytes: usize) -> usize {
    1 + (bytes / BYTES_PER_SLICE).min(256)
}

/// How much marking to expect: what was live before, and half of what has been allocated since.
pub fn expected_marking(scanned_before: usize, allocated: usize) -> usize {
    scanned_before + allocated / 2
}

/// How far a collection has come.
#[derive(Clone, Copy)]
pub struct Progress {
    pub runway: usize,
    /// Since the collection began.
    pub allocated: usize,
    pub scanned: usize,
    /// See [`expected_marking`].
    pub expected: usize,
}

impl Progress {
    fn sixteenths_of_runway(self) -> usize {
        self.allocated / (self.runway / 16).max(1)
    }

    /// Whether a smaller part of the marking is done than of the runway is used.
    pub fn is_behind(self) -> bool {
        self.sixteenths_of_runway() >= 16 || self.scanned < self.expected / 16 * self.sixteenths_of_runway()
    }

    /// Whether the heap has grown so far that a long pause is the lesser evil.
    pub fn is_hopeless(self) -> bool {
        self.sixteenths_of_runway() > 4 * 16
    }
}

/// Whether to scan the written pages once more before the final stop, given how much the last two
/// rounds found. Rounds are worth making only while they shrink by a quarter.
pub fn wants_another_round(last: Option<usize>, earlier: Option<usize>) -> bool {
    let Some(last) = last else { return true };
    last > FEW_WRITTEN && earlier.is_none_or(|earlier| last < earlier / 4 * 3)
}

/// The time for tracing in the stop after one that had `budget`. It doubles, so some stop is the last.
pub fn next_budget(budget: Duration) -> Duration {
    budget * 2
}

#[cfg(test)]
mod tests {
    use super::*;

    const MB: usize = 1 << 20;

    #[test]
    fn marking_is_behind_when_it_trails_allocation() {
        for (allocated, scanned, is_behind, is_hopeless) in [
            (0, 0, false, false),
            (8, 60, false, false),
            (8, 40, true, false),
            (16, 200, true, false),
            (66, 200, true, true),
        ] {
            let progress =
                Progress { runway: 16 * MB, allocated: allocated * MB, scanned: scanned * MB, expected: 100 * MB };
            assert_eq!((progress.is_behind(), progress.is_hopeless()), (is_behind, is_hopeless));
        }
    }

    #[test]
    fn rounds_go_on_while_they_are_large_and_shrinking() {
        for (last, earlier, expected) in [
            (None, None, true),
            (Some(8 * MB), None, true),
            (Some(MB / 4), None, false),
            (Some(4 * MB), Some(8 * MB), true),
            (Some(7 * MB), Some(8 * MB), false),
        ] {
            assert_eq!(wants_another_round(last, earlier), expected, "{last:?} after {earlier:?}");
        }
    }
}

//! Keeping a concurrent collection in step with the program.
//!
//! The collection starts early, by a *runway* of allocation. If marking falls behind, the threads
//! that allocate help with it. If the runway is overrun by far, one long stop ends the collection.

use core::time::Duration;

/// How long one slice of work may hold up a thread that allocates.
pub const SLICE: Duration = Duration::from_micros(250);
/// The time for tracing in the first try at a final stop.
const FIRST_BUDGET: Duration = Duration::from_millis(1);
/// An allocation pays with at most one slice for each so many bytes.
const BYTES_PER_SLICE: usize = 128 << 10;
/// The final stop comes once a round has no more than this to scan again.
const FEW_WRITTEN: usize = 512 << 10;
/// A round leaves blocks without marks unprotected, up to so many bytes. The final stop has to look at them all.
pub const MOST_SPARED: usize = 32 << 20;

/// How many parts of the heap an allocation sweeps in search of room, before it grows the heap instead.
pub const MOST_PARTS_SWEPT_FOR_ROOM: usize = 16;
/// The most stops for the roots and for callbacks, before one that may be the last. Each callback may lead to others.
pub const MOST_EARLY_STOPS: usize = 4;

/// Whether so many objects should be traced by callback before the last stop, which has to trace them all again.
/// That keeps what they reach out of that stop. With many, they are themselves most of its work.
pub fn may_call_back_early(objects: usize) -> bool {
    objects <= 50_000
}

/// Whether to protect a piece of the heap as marking begins, if so much of it is `settled`: full of objects
/// with pointers. Those would be scanned twice otherwise, while few of the other pages are written so soon.
pub fn is_worth_protecting(settled: usize, bytes: usize) -> bool {
    settled >= bytes / 4
}

/// Whether it stays protected until a minor collection, by when all its other pages will have taken a fault.
pub fn stays_protected(settled: usize, bytes: usize) -> bool {
    settled >= bytes / 2
}

/// How many slices an allocation of `bytes` owes. Even the largest is not held up for long.
pub fn slices_owed(bytes: usize) -> usize {
    1 + (bytes / BYTES_PER_SLICE).min(256)
}

/// Whether so many finalizers and weak links speak against minor collections. Those of old objects
/// would pile up for the final stop of the next full one, which takes a millisecond for some thousands.
pub fn has_too_many_endings_for_minor(entries: usize) -> bool {
    entries > 4000
}

/// How much the program may allocate while a collection marks. A longer runway would leave more to the marker
/// threads, but it costs more than it saves: every page that is filled meanwhile has to be scanned twice.
pub fn runway(threshold: usize) -> usize {
    threshold / 10
}

/// How much marking to expect: the `old` bytes that have to be traced, and a quarter of what has been allocated.
pub fn expected_marking(old: usize, allocated: usize) -> usize {
    old.saturating_add(allocated / 4)
}

/// How far a collection has come.
#[derive(Clone, Copy)]
pub struct Progress {
    pub threshold: usize,
    /// Since the collection began.
    pub allocated: usize,
    pub scanned: usize,
    /// See [`expected_marking`].
    pub expected: usize,
}

impl Progress {
    /// Whether a smaller part of the marking is done than of the runway is used.
    pub fn is_behind(self) -> bool {
        let sixteenths = self.allocated / (runway(self.threshold) / 16).max(1);
        sixteenths >= 16 || self.scanned < self.expected / 16 * sixteenths
    }

    /// Whether the heap has grown so far that a long pause is the lesser evil.
    pub fn is_hopeless(self) -> bool {
        self.allocated.saturating_sub(runway(self.threshold)) > self.threshold
    }
}

/// The rounds in which written pages are scanned again, and the tries at a final stop that follow them.
pub struct Rounds {
    /// What had been scanned when the round under way began, and what the one before it scanned.
    began_at: Option<usize>,
    earlier: Option<usize>,
    /// The time for tracing in the next try.
    budget: Duration,
    has_tried: bool,
}

/// More time than the markers need for `bytes`.
fn time_to_scan(bytes: usize) -> Duration {
    Duration::from_nanos(bytes as u64)
}

impl Rounds {
    pub const fn new() -> Rounds {
        Rounds { began_at: None, earlier: None, budget: FIRST_BUDGET, has_tried: false }
    }

    /// Whether only written pages are left to scan.
    pub fn are_ending(&self) -> bool {
        self.began_at.is_some() || self.has_tried
    }

    /// Call when nothing is gray, and `scanned` bytes have been. Rounds are worth making only while they shrink
    /// by a quarter. Once they do not, the same pages are written in each, and protecting them again is of no use.
    pub fn wants_another(&mut self, scanned: usize) -> bool {
        let Some(began_at) = self.began_at.replace(scanned) else { return true };
        let last = scanned.saturating_sub(began_at);
        let is_shrinking = self.earlier.replace(last).is_none_or(|earlier| last < earlier / 4 * 3);
        if !is_shrinking {
            self.budget = self.budget.max(time_to_scan(last));
        }
        last > FEW_WRITTEN && is_shrinking
    }

    /// Sets the time for tracing in the next try.
    pub fn allow(&mut self, budget: Duration) {
        self.budget = budget;
    }

    /// A try begins. The next has twice the time, so that some try is the last.
    pub fn take_budget(&mut self) -> Duration {
        let budget = self.budget;
        *self = Rounds { budget: budget * 2, has_tried: true, ..Rounds::new() };
        budget
    }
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
            (180, 200, true, true),
        ] {
            let progress =
                Progress { threshold: 160 * MB, allocated: allocated * MB, scanned: scanned * MB, expected: 100 * MB };
            assert_eq!((progress.is_behind(), progress.is_hopeless()), (is_behind, is_hopeless));
        }
    }

    #[test]
    fn a_piece_needs_more_old_objects_to_stay_protected_than_to_become_so() {
        for (settled, expected) in [(0, (false, false)), (30, (true, false)), (60, (true, true))] {
            assert_eq!((is_worth_protecting(settled, 100), stays_protected(settled, 100)), expected);
        }
    }

    #[test]
    fn thousands_of_finalizers_speak_against_minor_collections() {
        for (entries, expected) in [(0, false), (4000, false), (20_000, true)] {
            assert_eq!(has_too_many_endings_for_minor(entries), expected);
        }
    }

    /// How many of the rounds are made, and the budget of the stop after them.
    fn run_rounds(sizes: &[usize]) -> (usize, Duration) {
        let mut rounds = Rounds::new();
        let mut scanned = 100 * MB;
        let mut made = 0;
        while rounds.wants_another(scanned) {
            scanned += sizes[made];
            made += 1;
        }
        (made, rounds.take_budget())
    }

    #[test]
    fn rounds_go_on_while_they_are_large_and_shrinking() {
        assert_eq!(run_rounds(&[MB / 4]), (1, FIRST_BUDGET));
        assert_eq!(run_rounds(&[8 * MB, 4 * MB, MB / 4]), (3, FIRST_BUDGET));
    }

    #[test]
    fn the_stop_gets_time_for_pages_that_are_written_in_every_round() {
        assert_eq!(run_rounds(&[8_000_000, 7_000_000]), (2, Duration::from_millis(7)));
    }

    #[test]
    fn each_try_at_a_final_stop_has_twice_the_time() {
        let mut rounds = Rounds::new();
        assert_eq!([rounds.take_budget(), rounds.take_budget()], [FIRST_BUDGET, 2 * FIRST_BUDGET]);
    }
}

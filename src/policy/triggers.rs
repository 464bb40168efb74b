//! Reasons to collect before the threshold: finalizers that hold resources, and time.

use core::time::Duration;

use super::pacing::LEAST_THRESHOLD;

/// With no full collection for this long, what the last one found is stale.
const LONGEST_SILENCE: Duration = Duration::from_secs(8);
/// Collections by the clock take at most this fraction of the time.
const TIME_SHARE: u32 = 30;
/// A smaller heap is not worth a collection by the clock.
const LEAST_SHRINKABLE: usize = 32 << 20;
/// A program that allocates less than this between two collections by the clock pays for none.
const LEAST_ACTIVITY: usize = 48 << 20;

/// How much allocation `charged` bytes stand for. Nothing until they would fill the least threshold, so that a few
/// finalizers cost no collections. Then they alone start one in a small heap. In a large one, where that would
/// be dear, they make it come a quarter sooner.
pub fn counted_charge(charged: usize, threshold: usize) -> usize {
    if charged < LEAST_THRESHOLD { 0 } else { (threshold / 4).max(LEAST_THRESHOLD) }
}

/// An object with a finalizer tends to hold far more than its own bytes: a file, or memory from `malloc`.
/// So each counts as more allocation, as long as collections find that such objects die.
pub struct FinalizerCharge {
    /// Since the last collection.
    registered: usize,
    charged: usize,
    /// How many times the charge is halved.
    discount: u32,
}

impl FinalizerCharge {
    pub const fn new() -> FinalizerCharge {
        FinalizerCharge { registered: 0, charged: 0, discount: 0 }
    }

    pub fn bytes(&self) -> usize {
        self.charged
    }

    /// A finalizer is registered, which the program rates at `bytes`.
    pub fn add(&mut self, bytes: usize) {
        self.registered = self.registered.saturating_add(1);
        self.charged = self.charged.saturating_add(bytes >> self.discount);
    }

    /// A collection has made so many finalizers `ready`.
    pub fn settle(&mut self, ready: usize) {
        if ready > self.registered / 4 {
            self.discount = 0;
        } else if self.charged >= LEAST_THRESHOLD {
            self.discount = (self.discount + 1).min(8);
        }
        self.registered = 0;
        self.charged = 0;
    }
}

/// When the last full collection was, so that the memory of a spike goes back once the program is quiet.
pub struct Staleness {
    stale_at: Option<Duration>,
    /// The bytes ever allocated by then.
    allocated: u64,
}

impl Staleness {
    pub const fn new() -> Staleness {
        Staleness { stale_at: None, allocated: 0 }
    }

    /// A full collection has ended `now`, and took so long.
    pub fn refresh(&mut self, now: Duration, took: Duration, allocated: u64) {
        self.stale_at = Some(now + LONGEST_SILENCE.max(took * TIME_SHARE));
        self.allocated = allocated;
    }

    pub fn is_stale(&self, now: Duration) -> bool {
        self.stale_at.is_some_and(|stale_at| now >= stale_at)
    }

    /// Whether a stale heap that holds `resident` bytes is worth a collection.
    pub fn is_worth_checking(&self, resident: usize, allocated: u64, threshold: usize) -> bool {
        resident >= LEAST_SHRINKABLE
            && allocated.saturating_sub(self.allocated) >= LEAST_ACTIVITY.min(threshold / 2) as u64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MB: usize = 1 << 20;

    /// How many finalizers are registered before each of six collections, if one in `one_in` dies.
    fn batches(one_in: usize) -> [usize; 6] {
        let mut charge = FinalizerCharge::new();
        [(); 6].map(|()| {
            while counted_charge(charge.bytes(), LEAST_THRESHOLD) < LEAST_THRESHOLD {
                charge.add(8192);
            }
            let registered = charge.registered;
            charge.settle(registered / one_in);
            registered
        })
    }

    #[test]
    fn finalizers_hasten_collections_only_while_they_die() {
        assert_eq!(batches(1), [512; 6]);
        assert_eq!(batches(100), [512, 1024, 2048, 4096, 8192, 16384]);
    }

    #[test]
    fn finalizers_count_for_nothing_when_few_and_for_little_in_a_large_heap() {
        assert_eq!(counted_charge(1000 * MB, 100 * MB), 25 * MB);
        assert_eq!(counted_charge(3 * MB, 4 * MB), 0);
    }

    #[test]
    fn the_clock_spares_small_idle_and_slow_heaps() {
        let seconds = Duration::from_secs;
        let mut staleness = Staleness::new();
        staleness.refresh(seconds(100), Duration::from_millis(50), 0);
        assert!(!staleness.is_stale(seconds(107)) && staleness.is_stale(seconds(108)));
        for (resident, allocated, expected) in [(260, 48, true), (260, 1, false), (20, 48, false)] {
            assert_eq!(staleness.is_worth_checking(resident * MB, (allocated * MB) as u64, 190 * MB), expected);
        }
        staleness.refresh(seconds(100), seconds(2), 0);
        assert!(!staleness.is_stale(seconds(159)));
    }
}

//! When a free page gives its memory back to the kernel.
//!
//! A free page *ages* at each full collection, by the time that has passed or by a step for the
//! collection itself, whichever is more. It goes back once it is older than [`LIFE`]. First fit reuses
//! low pages, so those that grow old are the ones that the program has stopped needing.

use core::time::Duration;

use super::Reason;

/// The greatest age of a page that holds memory.
pub const LIFE: u8 = 64;
/// One step of age, which makes a life two seconds.
const TICK: Duration = Duration::from_micros(2_000_000 / LIFE as u64);
/// Taking back this much of what was returned, this soon, shows that it should have been kept.
const REGRETTED_BYTES: u64 = 256 << 10;
const REGRETTED_WITHIN: Duration = Duration::from_secs(1);
/// Each regret makes collections count for a quarter as much, down to this fraction.
const MOST_CAUTION: u32 = 256;

/// How much older a sweep makes the free pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Aging {
    /// For those freed since the last sweep, which may not have been free for all the time since.
    pub fresh: u8,
    pub others: u8,
}

impl Aging {
    pub const ALL_GO_BACK: Aging = Aging { fresh: LIFE + 1, others: LIFE + 1 };
}

/// What is known at a decision. The sums are over the life of the process.
#[derive(Clone, Copy)]
pub struct Usage {
    pub now: Duration,
    pub allocated: u64,
    /// Bytes that went back to the kernel and were then needed again.
    pub retaken: u64,
}

/// Remembers whether giving pages back has been a mistake.
pub struct Patience {
    /// By how much to divide a collection's step, and what the last division left over.
    caution: u32,
    remainder: u32,
    /// Up to when the pages have been aged, and what had been allocated by then.
    aged_until: Duration,
    allocated: u64,
    /// How many collections in a row have come with no allocation before them.
    idle_collections: u32,
    last_return: Option<Usage>,
}

/// The step for a collection itself. A program that asks for one expects to shrink.
fn collection_step(reason: Reason) -> u32 {
    u32::from(if reason == Reason::Requested { LIFE } else { LIFE / 4 })
}

impl Patience {
    pub const fn new() -> Patience {
        Patience {
            caution: 1,
            remainder: 0,
            aged_until: Duration::ZERO,
            allocated: 0,
            idle_collections: 0,
            last_return: None,
        }
    }

    /// Some pages have just gone back.
    pub fn note_return(&mut self, usage: Usage) {
        self.review(usage);
        self.last_return = Some(usage);
    }

    fn review(&mut self, usage: Usage) {
        let Some(then) = self.last_return else { return };
        if usage.now - then.now <= REGRETTED_WITHIN && usage.retaken - then.retaken >= REGRETTED_BYTES {
            self.caution = (4 * self.caution).min(MOST_CAUTION);
            self.last_return = None;
        }
    }

    /// How much older a full collection makes the free pages.
    pub fn aging(&mut self, reason: Reason, usage: Usage) -> Aging {
        self.review(usage);
        self.idle_collections =
            if usage.allocated == self.allocated { self.idle_collections.saturating_add(1) } else { 0 };
        self.allocated = usage.allocated;

        let elapsed = usage.now - self.aged_until;
        let ticks = (elapsed.as_micros() / TICK.as_micros()).min(LIFE.into()) as u8;
        self.aged_until = if ticks == LIFE { usage.now } else { self.aged_until + TICK * ticks.into() };

        // A program that only collects, again and again, is waiting to shrink.
        let caution = if self.idle_collections >= 3 { 1 } else { self.caution };
        let share = collection_step(reason) + self.remainder % caution;
        self.remainder = share % caution;
        let step = (share / caution) as u8;
        Aging { fresh: step.max(1), others: step.max(ticks) }
    }

    /// Whether an object that the program frees is too large to keep its memory until it is reused.
    pub fn returns_at_once(&mut self, bytes: usize, usage: impl FnOnce() -> Usage) -> bool {
        if bytes < 32 << 20 {
            return false;
        }
        self.review(usage());
        self.caution == 1
    }
}

/// Whether a block of cells should hand its empty pages to the free list. That is for a block that is
/// mostly empty, and whose size of cell the program no longer `needs`.
pub fn gives_up_empty_pages(live_cells: usize, cells: usize, needs: bool) -> bool {
    !needs && live_cells <= cells / 4
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A program asks for a collection every `interval`, and uses 8 MB at every `nth`. Says how often those
    /// pages went back, in 1,000 collections.
    fn returns(interval: Duration, nth: u32) -> usize {
        let mut patience = Patience::new();
        let mut usage = Usage { now: Duration::from_secs(100), allocated: 0, retaken: 0 };
        let (mut age, mut count) = (Some(0), 0);
        for collection in 0..1000 {
            usage.now += interval;
            usage.allocated += 100_000;
            if collection % nth == 0 {
                usage.retaken += if age.is_none() { 8 << 20 } else { 0 };
                age = Some(0);
            }
            let aging = patience.aging(Reason::Requested, usage);
            age = age.map(|age| age + if age == 0 { aging.fresh } else { aging.others });
            if age.take_if(|age| *age > LIFE).is_some() {
                patience.note_return(usage);
                count += 1;
            }
        }
        count
    }

    #[test]
    fn pages_that_are_reused_every_few_milliseconds_soon_stay() {
        for (nth, most) in [(1, 0), (4, 1), (20, 3), (100, 4)] {
            assert!(returns(Duration::from_millis(1), nth) <= most, "every {nth}");
        }
    }

    #[test]
    fn pages_that_rest_for_seconds_always_go_back() {
        assert_eq!(returns(Duration::from_millis(500), 10), 100);
    }

    #[test]
    fn only_sparse_unneeded_blocks_give_up_pages() {
        for (live, needs, expected) in [(1, false, true), (1, true, false), (400, false, false)] {
            assert_eq!(gives_up_empty_pages(live, 1000, needs), expected);
        }
    }
}

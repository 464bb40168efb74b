//! Which kind of collection to make: a full one, or a minor one that skips the old objects.
//!
//! An *interval* is a full collection and the minor ones after it. It stays within the heap that the
//! full one allowed. Minor collections are tried where they look promising, and after an interval
//! in which they did not pay, some full collections go by before the next try.

use super::pacing::{LEAST_THRESHOLD, Pacer, Survey, usable};
use super::{Reason, Tally};

/// With less to scan, a full collection is quick enough.
const LEAST_SCANNED: usize = 4 << 20;
/// Old garbage waits for at most so many times the allocation that it otherwise would.
const LONGEST_INTERVAL: u64 = 8;
/// The fewest and the most full collections that go by after a failure.
const FIRST_REST: u32 = 2;
const LONGEST_REST: u32 = 256;
/// Write-protecting one run of pages takes a system call and a flush of the TLB.
pub const PROTECTION_COST: usize = 16 << 10;

/// What `GC_GENERATIONAL` asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Preference {
    Never,
    WhereTheyPay,
    Always,
}

/// How much of the heap a collection traces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    Full,
    /// All of it, and the marks stay, so that a minor collection can follow.
    FullKeepingMarks,
    /// Only what is not marked yet.
    Minor,
}

/// What is known when a collection begins.
#[derive(Clone, Copy)]
pub struct Situation {
    pub reason: Reason,
    pub used: usize,
    /// A minor collection would break a promise, or cannot be made.
    pub forbids_minor: bool,
    /// A minor collection would be correct, but the program may not welcome it.
    pub discourages_minor: bool,
}

/// Whether a block is worth write-protecting, which leaves its free cells unused. Scanning its survivors
/// again is cheap, and room is what decides how many minor collections there can be.
pub fn is_old_block(live_cells: usize, cells: usize) -> bool {
    4 * live_cells >= 3 * cells
}

/// The old objects that a minor collection scans again, because their pages count as written.
#[derive(Clone, Copy)]
pub struct Rescan {
    pub bytes: usize,
    /// The bytes of the pages that were write-protected, and took a fault.
    pub faulted: usize,
}

impl Rescan {
    pub const NONE: Rescan = Rescan { bytes: 0, faulted: 0 };

    /// The cost of a collection that `scanned` so much, this included. A pass in address order takes half
    /// as long as tracing, and a fault about as long as tracing its page.
    fn cost(self, scanned: usize) -> usize {
        scanned.saturating_sub(self.bytes / 2).saturating_add(self.faulted)
    }
}

/// While less than a third of what is allocated dies, no kind of collection is of much use.
fn is_mostly_growing(tally: &Tally, allocated: usize) -> bool {
    tally.freed_bytes < allocated / 3
}

/// Each survivor takes room until the next full collection, so a minor one pays only if nearly all new objects die.
fn do_most_die_young(tally: &Tally, allocated: usize) -> bool {
    tally.freed_bytes.saturating_sub(tally.freed_old_bytes) >= allocated / 8 * 7
}

/// Minor collections skip only old blocks, and scan the other survivors again.
fn has_enough_old_blocks(tally: &Tally) -> bool {
    tally.old_bytes >= tally.scanned_bytes / 2
}

/// Sweeping reads a byte for each cell, many at a time.
fn sweep_cost(used: usize) -> usize {
    used / 64
}

#[derive(Clone, Copy)]
struct Interval {
    /// What its full collection cost, and the allocation that it allowed.
    full_cost: u64,
    allowance: usize,
    /// The most that the heap may use.
    limit: usize,
    /// The sums over its minor collections.
    cost: u64,
    allocated: u64,
}

impl Interval {
    /// Whether `cost` is at most three quarters of what full collections would have taken.
    fn pays(&self, cost: u64, allocated: u64) -> bool {
        4 * u128::from(cost) * self.allowance as u128 <= 3 * u128::from(self.full_cost) * u128::from(allocated)
    }

    /// With less room than this, collections would come too often.
    fn least_room(&self) -> usize {
        self.allowance / 4
    }

    fn is_over(&self, room: usize) -> bool {
        room < self.least_room() || self.allocated >= LONGEST_INTERVAL * self.allowance as u64
    }

    /// The first nurseries are small, which alone can keep minor collections from paying. They get
    /// more time as long as most new objects die.
    fn deserves_another(&self, tally: &Tally, allocated: usize) -> bool {
        let is_too_early = self.allocated < self.allowance as u64 / 2 && tally.freed_bytes >= allocated / 2;
        is_too_early || (self.pays(self.cost, self.allocated) && !is_mostly_growing(tally, allocated))
    }

    /// How much to allocate before the next minor collection. Memory that the process holds anyway
    /// is free to use. More has to be worth its page faults, by saving collections of `minor_cost`.
    fn nursery(&self, idle: usize, minor_cost: usize) -> usize {
        usable(idle).max(self.least_room()).max(LEAST_THRESHOLD).max(minor_cost.saturating_mul(8))
    }
}

/// The work of one collection, beyond its [`Survey`].
#[derive(Clone, Copy)]
pub struct Work {
    pub extent: Extent,
    /// What the program allocated before it.
    pub allocated: usize,
    pub scanned: usize,
    pub rescan: Rescan,
    /// The cost of write-protecting pages.
    pub tracking: usize,
}

/// Remembers how minor collections have fared.
pub struct Schedule {
    preference: Preference,
    interval: Option<Interval>,
    /// Whether the marks and the protected pages are fit for a minor collection, and one is wanted.
    expects_minor: bool,
    /// Whether the collection under way ends an interval that paid.
    has_just_paid: bool,
    /// Full collections to go by before the next try, and after the next failure.
    rest: u32,
    next_rest: u32,
}

impl Schedule {
    pub const fn new(preference: Preference) -> Schedule {
        Schedule {
            preference,
            interval: None,
            expects_minor: false,
            has_just_paid: false,
            rest: 0,
            next_rest: FIRST_REST,
        }
    }

    /// Whether the user has asked for minor collections, whatever they cost.
    pub fn is_forced(&self) -> bool {
        self.preference == Preference::Always
    }

    pub fn choose(&mut self, situation: Situation, pacer: &Pacer) -> Extent {
        let is_automatic = matches!(situation.reason, Reason::Due | Reason::Stress);
        let is_allowed = is_automatic && !situation.forbids_minor;
        if is_allowed && self.expects_minor {
            return Extent::Minor;
        }
        self.has_just_paid = false;
        if let Some(interval) = self.interval.take()
            && situation.reason == Reason::Due
        {
            let allocated = interval.allocated + pacer.allocated(situation.used) as u64;
            if interval.pays(interval.cost + interval.full_cost, allocated) {
                self.has_just_paid = true;
                self.next_rest = FIRST_REST;
            } else {
                self.back_off();
            }
        }
        let is_promising = self.rest == 0 && pacer.scanned() >= LEAST_SCANNED && !pacer.is_near_limit();
        self.rest = self.rest.saturating_sub(1);
        let keeps_marks = match self.preference {
            Preference::Never => false,
            Preference::WhereTheyPay => is_promising && !situation.discourages_minor,
            Preference::Always => true,
        };
        if is_allowed && keeps_marks { Extent::FullKeepingMarks } else { Extent::Full }
    }

    /// After a sweep: whether the old blocks are worth write-protecting. Only one that kept the marks counts as a try.
    pub fn should_protect(&mut self, extent: Extent, tally: &Tally, allocated: usize) -> bool {
        if extent == Extent::Minor || self.is_forced() {
            return true;
        }
        if is_mostly_growing(tally, allocated) || tally.scanned_bytes < LEAST_SCANNED {
            return false;
        }
        if !self.has_just_paid && !do_most_die_young(tally, allocated) {
            return false;
        }
        if !has_enough_old_blocks(tally) && extent == Extent::FullKeepingMarks {
            self.back_off();
        }
        has_enough_old_blocks(tally)
    }

    /// The old blocks are write-protected, so the next collection can be minor.
    pub fn expect_minor(&mut self) {
        self.expects_minor = true;
    }

    /// The next collection has to be full.
    pub fn expect_full(&mut self) {
        self.expects_minor = false;
    }

    /// Rests after a try that did not pay, for longer each time.
    pub fn back_off(&mut self) {
        self.rest = self.next_rest;
        self.next_rest = (4 * self.next_rest).min(LONGEST_REST);
    }

    /// Rests because the program has used something that rules minor collections out. It may stop.
    pub fn stand_aside(&mut self) {
        self.rest = self.rest.max(LONGEST_REST / 16);
    }

    /// Rests for long, because the kernel will not track writes.
    pub fn give_up(&mut self) {
        self.expects_minor = false;
        self.rest = LONGEST_REST;
    }

    /// Sets the threshold within an interval. After a full collection, the pacer has planned first.
    pub fn plan(&mut self, survey: &Survey, work: Work, pacer: &mut Pacer) {
        let is_minor = work.extent == Extent::Minor;
        if !self.expects_minor && !is_minor {
            return;
        }
        let is_forced = self.is_forced();
        let marking = work.rescan.cost(work.scanned).saturating_add(survey.fixed_cost() + sweep_cost(survey.used));
        let interval = self.interval.get_or_insert(Interval {
            full_cost: marking as u64,
            allowance: pacer.threshold(),
            limit: survey.used.saturating_add(pacer.threshold()),
            cost: work.tracking as u64,
            allocated: 0,
        });
        let room = interval.limit.saturating_sub(survey.used + survey.tally.old_holes);
        let mut minor_cost = 0;
        if is_minor {
            minor_cost = marking.saturating_add(work.tracking);
            interval.cost += minor_cost as u64;
            // Under stress next to nothing is allocated, yet a full collection has to come in the end.
            interval.allocated +=
                if is_forced { work.allocated.max(interval.allowance) } else { work.allocated } as u64;
            let is_wanted = is_forced || interval.deserves_another(&survey.tally, work.allocated);
            self.expects_minor &= is_wanted && !interval.is_over(room);
        }
        let nursery = if self.expects_minor {
            interval.nursery(survey.tally.idle_bytes + survey.tally.holes, minor_cost)
        } else {
            room
        };
        pacer.restart(survey.used, nursery.min(room).max(interval.least_room()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn too_few_old_blocks_bring_a_rest_only_after_a_try() {
        let tally = Tally { scanned_bytes: 8 << 20, freed_bytes: 8 << 20, ..Tally::default() };
        for (extent, rest) in [(Extent::Full, 0), (Extent::FullKeepingMarks, FIRST_REST)] {
            let mut schedule = Schedule::new(Preference::WhereTheyPay);
            assert!(!schedule.should_protect(extent, &tally, 8 << 20));
            assert_eq!(schedule.rest, rest);
        }
    }
}

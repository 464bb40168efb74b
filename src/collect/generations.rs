//! Minor collections: keeping the marks, and tracing only from the roots and the written pages.
//!
//! Invariant: when the world restarts after a collection that keeps its marks, no marked object
//! points to an unmarked one. Only then are pages reset, and only those of elder blocks; every
//! other page counts as written. So a minor collection finds all that was stored since.
//!
//! A *series* is a full collection and the minor ones after it. It stays within the heap that the
//! full one allowed. Series are tried where they look promising, and less often after each that
//! did not pay. Costs are in bytes scanned.

use super::Collector;
use super::host::host;
use super::options::options;
use super::pacing::{LEAST_THRESHOLD, THREAD_COST, usable};
use super::record::Reason;
use super::verify::Fingerprints;
use crate::heap::Tally;
use crate::mark::{Written, crew};
use crate::os::process;
use crate::span::Span;
use crate::variant::VARIANT;

/// With less to scan, a full collection is quick enough.
const LEAST_SCANNED: usize = 4 << 20;
/// Old garbage waits for at most so many times the allocation that it otherwise would.
const LONGEST_SERIES: u64 = 8;
/// The fewest and the most full collections that go by after a failure.
const FIRST_REST: u32 = 2;
const LONGEST_REST: u32 = 256;
/// Guarding one run of pages takes a system call and a flush of the TLB.
const RUN_COST: usize = 16 << 10;

#[derive(Clone, Copy)]
struct Series {
    /// What its full collection cost, and the allocation that it allowed.
    full_cost: u64,
    allowance: usize,
    /// The most that the heap may use.
    limit: usize,
    /// The sums over its minor collections.
    cost: u64,
    allocated: u64,
}

impl Series {
    /// Whether `cost` is at most three quarters of what full collections would have taken.
    fn pays(&self, cost: u64, allocated: u64) -> bool {
        4 * u128::from(cost) * self.allowance as u128 <= 3 * u128::from(self.full_cost) * u128::from(allocated)
    }
}

pub(super) struct Generations {
    written: Option<Written>,
    series: Option<Series>,
    /// Whether the marks and guards are fit for a minor collection, and one is wanted.
    expects_minor: bool,
    /// Full collections to go by before the next try, and after the next failure.
    rest: u32,
    next_rest: u32,
    scanned_at_start: usize,
    /// What tracking writes has cost the collection under way.
    overhead: usize,
    pub fingerprints: Fingerprints,
}

impl Generations {
    pub const fn new() -> Generations {
        Generations {
            written: None,
            series: None,
            expects_minor: false,
            rest: 0,
            next_rest: FIRST_REST,
            scanned_at_start: 0,
            overhead: 0,
            fingerprints: Fingerprints::new(),
        }
    }

    /// Makes the next collection a full one, and returns the watch if it still works.
    pub fn give_up_watch(&mut self) -> Option<Written> {
        self.expects_minor = false;
        self.written.take().filter(Written::is_intact)
    }

    /// The heap has gained `pages`.
    pub fn cover(&mut self, pages: Span) {
        if self.written.as_ref().is_some_and(|written| is_filtered() || written.cover(pages).is_err()) {
            self.fail();
        }
    }

    fn fail(&mut self) {
        self.give_up_watch();
        self.rest = LONGEST_REST;
    }

    fn back_off(&mut self) {
        (self.rest, self.next_rest) = (self.next_rest, (4 * self.next_rest).min(LONGEST_REST));
    }
}

fn is_forced() -> bool {
    options().is_generational == Some(true)
}

/// A seccomp filter may kill the process for a system call that the program never asked for.
fn is_filtered() -> bool {
    !is_forced() && process::has_filter()
}

impl Collector {
    /// Decides whether the collection that has begun is minor, and whether it keeps its marks.
    pub(super) fn choose_generation(&mut self) {
        let generations = &mut self.generations;
        if generations.written.is_some() && is_filtered() {
            generations.fail();
        }
        if generations.written.as_ref().is_some_and(|written| !written.is_intact()) {
            generations.give_up_watch();
        }
        let is_allowed = matches!(self.cycle.reason, Reason::Due | Reason::Stress)
            && !self.roots.are_exact
            // A hook may take an object that is marked for one that it has dealt with.
            && (is_forced() || (self.root_tracers.is_empty() && !host().policy().has_root_hook));
        self.cycle.is_minor = is_allowed && generations.expects_minor;
        if self.cycle.is_minor {
            self.cycle.keeps_marks = true;
            return;
        }
        if let Some(series) = generations.series.take().filter(|_| self.cycle.reason == Reason::Due) {
            let allocated = series.allocated + self.cycle.used_before.saturating_sub(self.pacer.base) as u64;
            match series.pays(series.cost + series.full_cost, allocated) {
                true => generations.next_rest = FIRST_REST,
                false => generations.back_off(),
            }
        }
        let is_resting = generations.rest > 0;
        generations.rest = generations.rest.saturating_sub(1);
        let is_promising = !is_resting
            && self.pacer.scanned >= LEAST_SCANNED
            && !(!VARIANT.may_change_process_for_speed || self.pacer.is_near_limit || host().policy().finds_leaks);
        self.cycle.keeps_marks = is_allowed && options().is_generational.unwrap_or(is_promising);
    }

    /// Comes first in marking: grays the marked objects that may have changed, or forgets the marks.
    pub(super) fn start_generation(&mut self) {
        let generations = &mut self.generations;
        generations.scanned_at_start = crew::scanned();
        generations.expects_minor = false;
        let watch = generations.written.as_ref().filter(|_| self.cycle.is_minor);
        match watch.map(|written| written.regray_elders(&self.heap, &mut self.marker)) {
            // A fault costs about as much as scanning its page twice.
            Some(Ok(faulted)) => return generations.overhead = faulted.saturating_mul(2),
            Some(Err(_)) => {
                generations.fail();
                self.marker.drop_work();
                self.cycle.keeps_marks = false;
            }
            None => {}
        }
        self.cycle.is_minor = false;
        if let Some(written) = generations.written.as_ref().filter(|_| self.heap.has_marks()) {
            self.heap.arenas().iter().for_each(|&arena| written.expect_writes(arena));
        }
        generations.overhead = 0;
        generations.fingerprints.clear();
        self.heap.clear_marks();
    }

    /// Sweeps while the world is stopped, and guards the elder blocks if that looks worthwhile.
    pub(super) fn sweep_and_guard(&mut self) -> Tally {
        let tally = self.heap.sweep(usize::MAX).expect("the sweep has no bound");
        let allocated = self.cycle.used_before.saturating_sub(self.pacer.base);
        let generations = &mut self.generations;
        // A minor collection would show the program's code objects that have died since.
        if self.cycle.has_asked_program {
            generations.rest = generations.rest.max(LONGEST_REST / 16);
            return tally;
        }
        if !self.cycle.is_minor && !is_forced() {
            // While the heap mostly grows, no collection is of much use.
            if tally.freed_bytes < allocated / 3 || tally.scanned_bytes < LEAST_SCANNED {
                return tally;
            }
            let has_elders =
                tally.elder_bytes >= tally.scanned_bytes / 3 * 2 && tally.elder_holes <= tally.elder_bytes / 4;
            if !has_elders || is_filtered() {
                generations.back_off();
                return tally;
            }
        }
        let mut written = generations.written.take().or_else(|| Written::open(&self.heap).ok());
        if written.is_some() {
            self.heap.guard_elders(|run| {
                generations.overhead = generations.overhead.saturating_add(RUN_COST);
                written.take_if(|written| written.reset(run).is_err());
            });
            generations.fingerprints.take(&self.heap);
        }
        match written {
            Some(written) => (generations.written, generations.expects_minor) = (Some(written), true),
            None => generations.fail(),
        }
        tally
    }

    /// After the pacer has planned for a full collection, or after a minor one.
    pub(super) fn plan_generation(&mut self, tally: Tally) {
        let (generations, pacer, used) = (&mut self.generations, &mut self.pacer, self.heap.used);
        if !generations.expects_minor && !self.cycle.is_minor {
            return;
        }
        // A sweep reads a byte for each cell.
        let fixed = self.cycle.root_bytes + self.threads.iter().count() * THREAD_COST + used / 64;
        let marking = crew::scanned().wrapping_sub(generations.scanned_at_start).saturating_add(fixed);
        let cost = marking.saturating_add(generations.overhead);
        let (allowance, limit) = (pacer.threshold, used.saturating_add(pacer.threshold));
        let fresh =
            Series { full_cost: marking as u64, allowance, limit, cost: generations.overhead as u64, allocated: 0 };
        let series = generations.series.get_or_insert(fresh);
        let room = series.limit.saturating_sub(used + tally.elder_holes);
        if self.cycle.is_minor {
            let allocated = self.cycle.used_before.saturating_sub(pacer.base);
            series.cost += cost as u64;
            series.allocated += allocated.max(if is_forced() { series.allowance } else { 0 }) as u64;
            // A small nursery may be all that keeps it from paying, unless its objects live on.
            let is_young = series.allocated < series.allowance as u64 / 2 && tally.freed_bytes >= allocated / 2;
            generations.expects_minor &= room >= series.allowance / 4
                && series.allocated < LONGEST_SERIES * series.allowance as u64
                && (is_forced()
                    || is_young
                    || (series.pays(series.cost, series.allocated) && tally.freed_bytes >= allocated / 3));
        }
        // Memory that the process holds anyway is free to use. More has to be worth its faults.
        let wanted = usable(tally.idle_bytes).max(series.allowance / 4).max(LEAST_THRESHOLD);
        let wanted = if self.cycle.is_minor { wanted.max(cost.saturating_mul(8)) } else { wanted };
        let threshold = if generations.expects_minor { wanted.min(room) } else { room };
        (pacer.base, pacer.threshold) = (used, threshold.max(series.allowance / 4));
    }
}

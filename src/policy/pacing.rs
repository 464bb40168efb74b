//! When to collect. A collection costs about as much as there is to scan, so the program may
//! allocate in proportion to that before the next one. That amount is the *threshold*.

use super::{Reason, Tally};
use crate::span::WORD;

/// Below this threshold, the fixed costs of a collection would dominate.
pub const LEAST_THRESHOLD: usize = 4 << 20;
/// Near a memory limit, the threshold goes down to this.
const DESPERATE_THRESHOLD: usize = 512 << 10;
/// What a thread earns for the cost of stopping it. That takes as long as scanning a few times more,
/// but a pool of idle threads must not swell a small heap.
const THREAD_COST: usize = 16 << 10;
/// Marking this much takes long enough to pay for waking a marker thread.
const LONG_MARKING: usize = 3 << 20;

/// What the `trace` functions of the program's types did in one collection.
#[derive(Clone, Copy)]
pub struct CallbackWork {
    pub calls: usize,
    /// The pointers that they reported, wherever those lie.
    pub reports: usize,
}

impl CallbackWork {
    pub const NONE: CallbackWork = CallbackWork { calls: 0, reports: 0 };
}

/// The most allocation that freed buffers may add between two collections.
const MOST_EXCUSED: usize = 64 << 20;

/// The measurements of one collection.
#[derive(Clone, Copy)]
pub struct Survey {
    pub reason: Reason,
    pub tally: Tally,
    /// The heap's used bytes afterwards.
    pub used: usize,
    /// Dead bytes that the tally counts as live, because finalizers or destructors will read them.
    pub revived: usize,
    /// What the program allocated while marking ran beside it.
    pub allocated_meanwhile: usize,
    pub root_bytes: usize,
    pub callbacks: CallbackWork,
    pub threads: usize,
}

impl Survey {
    /// What any collection costs, however little it has to mark.
    pub fn fixed_cost(&self) -> usize {
        self.root_bytes + self.threads * THREAD_COST
    }

    /// The bytes to scan, and the others, that will still be live once the revived objects are gone.
    fn lasting_bytes(&self) -> (usize, usize) {
        let revived_leaves = self.revived.saturating_sub(self.tally.scanned_bytes);
        (self.tally.scanned_bytes.saturating_sub(self.revived), self.tally.leaf_bytes.saturating_sub(revived_leaves))
    }
}

/// The allocation that pays for a collection. The weights follow libgc's, so that its divisor means
/// the same here. The tenth on top spends what Gleaner saves on tables.
fn earned_threshold(scanned: usize, leaf: usize, fixed_cost: usize, divisor: usize) -> usize {
    let cost = 2 * scanned as u64 + leaf as u64 / 2 + fixed_cost as u64;
    usize::try_from(cost * 11 / 10 / divisor.max(1) as u64).unwrap_or(usize::MAX)
}

/// A reported pointer is looked up by itself, by one thread, which takes as long as scanning four words.
pub fn report_cost(reports: usize) -> usize {
    reports.saturating_mul(4 * WORD)
}

/// What callbacks cost beyond the `scanned` bytes of their objects. A call costs about what a report does.
/// Time is bought with memory here, so it is at most the size of what they trace, in the heap and outside.
fn callback_surcharge(work: CallbackWork, scanned: usize) -> usize {
    report_cost(work.calls.saturating_add(work.reports)).min(scanned.saturating_add(work.reports.saturating_mul(WORD)))
}

/// How much of what a concurrent collection found live may be dead already. A queue's tail that was marked
/// early leads to all that is added later. Counting that as live would make each collection longer than the last.
fn floating_garbage(scanned: usize, scanned_before: usize, allocated_meanwhile: usize) -> usize {
    scanned.saturating_sub(scanned_before).min(allocated_meanwhile)
}

/// How much allocation `idle` bytes of free pages can take. Some are gaps that nothing will fit.
pub fn usable(idle: usize) -> usize {
    idle / 4 * 3
}

/// Free pages that hold memory cost nothing to use, so they may raise the threshold. Less of them
/// counts each time, so that after a spike they fall idle and go back to the kernel.
fn spare_threshold(idle: usize, earned: usize, previous: usize, reason: Reason) -> usize {
    let fading = if reason == Reason::Due { previous / 4 * 3 } else { 0 };
    usable(idle).min(fading.max(earned.saturating_mul(2)))
}

/// While nearly all that is allocated survives, collections are of little use. A heap that is growing back may then
/// triple between two of them, as long as that takes no more memory than the program has had before.
fn regrowth_threshold(freed: usize, allocated: usize, used: usize, peak: usize) -> usize {
    if freed < allocated / 8 { peak.saturating_sub(used).min(used.saturating_mul(2)) } else { 0 }
}

/// A heap that the program has asked for may fill before a collection, but for the gaps in it.
fn granted_threshold(granted: usize, used: usize) -> usize {
    (granted - granted / 16).saturating_sub(used)
}

/// Under a memory limit, each collection comes halfway to it, so there is always room for the next.
fn limited_threshold(headroom: usize, idle: usize) -> usize {
    (headroom.saturating_add(idle) / 2).max(DESPERATE_THRESHOLD)
}

/// The threshold takes bytes as a measure of the program's work. That fails for scratch buffers, which
/// a program may allocate and free by the gigabyte while hardly touching them. Where `free` does nothing,
/// so many bytes of those go uncounted, within what a memory limit has `allowed` beyond the `threshold`.
fn excusable_bytes(threshold: usize, allowed: usize) -> usize {
    allowed.saturating_sub(threshold).min(MOST_EXCUSED)
}

/// How much more memory may be used under `limit`. A tenth is left for the kernel's own needs.
pub fn headroom(limit: usize, in_use: usize) -> usize {
    (limit - limit / 10).saturating_sub(in_use)
}

/// The part of a group's `headroom` for a process that has `own` of its `used` bytes. The others
/// may be collectors that are about to grow too, so each takes in proportion to its size. But a
/// small process beside a large one that stands still must not collect all the time.
pub fn fair_share(headroom: usize, own: usize, used: usize) -> usize {
    const LEAST_PART: usize = 8;
    let proportional = headroom as u128 * own.min(used) as u128 / used.max(1) as u128;
    (proportional as usize).max(headroom / LEAST_PART)
}

/// Remembers the threshold, and what it was worked out from.
pub struct Pacer {
    /// The heap's used bytes after the last collection, and how many more start the next.
    base: usize,
    threshold: usize,
    /// The part of the threshold for which the heap may grow.
    earned: usize,
    /// The live bytes that the last full collection scanned.
    scanned: usize,
    /// The most that the heap has used.
    peak: usize,
    /// The size of heap that the program has asked for.
    granted: usize,
    /// The bytes of freed buffers that may go uncounted before the next collection, and that have.
    excusable: usize,
    excused: usize,
    is_near_limit: bool,
}

impl Pacer {
    pub const fn new() -> Pacer {
        Pacer {
            base: 0,
            threshold: LEAST_THRESHOLD,
            earned: LEAST_THRESHOLD,
            scanned: 0,
            peak: 0,
            granted: 0,
            excusable: 0,
            excused: 0,
            is_near_limit: false,
        }
    }

    pub fn threshold(&self) -> usize {
        self.threshold
    }

    /// The live bytes that the last full collection scanned.
    pub fn scanned(&self) -> usize {
        self.scanned
    }

    /// Whether a memory limit has cut the threshold.
    pub fn is_near_limit(&self) -> bool {
        self.is_near_limit
    }

    /// How much was allocated since the last collection, if the heap now uses `used`.
    pub fn allocated(&self, used: usize) -> usize {
        used.saturating_sub(self.base)
    }

    /// `least` is the program's own floor under the threshold.
    pub fn is_due(&self, used: usize, least: usize) -> bool {
        self.allocated(used) >= self.threshold.max(least)
    }

    /// Whether marker threads are worth starting. New objects count only once there are very many.
    pub fn expects_long_marking(&self, used: usize) -> bool {
        self.scanned + self.allocated(used).saturating_sub(2 * LEAST_THRESHOLD) >= LONG_MARKING
    }

    /// Sets the threshold after a full collection. `headroom` is present under a memory limit.
    pub fn plan(&mut self, survey: &Survey, divisor: usize, headroom: Option<usize>) {
        let (scanned, leaf) = survey.lasting_bytes();
        let scanned = scanned - floating_garbage(scanned, self.scanned, survey.allocated_meanwhile);
        let cost = scanned.saturating_add(callback_surcharge(survey.callbacks, scanned));
        let earned = earned_threshold(cost, leaf, survey.fixed_cost(), divisor);
        let spare = spare_threshold(survey.tally.idle_bytes, earned, self.threshold, survey.reason);
        self.scanned = scanned;
        self.earned = earned.saturating_add(LEAST_THRESHOLD / 2).max(LEAST_THRESHOLD);
        let used_before = survey.used.saturating_add(survey.tally.freed_bytes);
        self.peak = self.peak.max(used_before);
        if survey.reason == Reason::Due {
            let regrowth =
                regrowth_threshold(survey.tally.freed_bytes, self.allocated(used_before), survey.used, self.peak);
            self.earned = self.earned.max(regrowth);
        }
        self.restart(survey.used, self.earned.max(spare));
        self.apply_bounds(headroom, survey.tally.idle_bytes);
    }

    /// Has the next collection come `threshold` bytes after `used`.
    pub fn restart(&mut self, used: usize, threshold: usize) {
        self.base = used;
        self.threshold = threshold;
        self.excused = 0;
    }

    /// The program has asked for a heap of `size`.
    pub fn grant(&mut self, size: usize, headroom: Option<usize>) {
        self.granted = size;
        self.apply_bounds(headroom, 0);
    }

    fn apply_bounds(&mut self, headroom: Option<usize>, idle: usize) {
        let wanted = self.threshold.max(granted_threshold(self.granted, self.base));
        let allowed = headroom.map_or(usize::MAX, |headroom| limited_threshold(headroom, idle));
        self.is_near_limit = allowed < wanted;
        self.threshold = wanted.min(allowed);
        self.excusable = excusable_bytes(self.threshold, allowed);
    }

    /// The program has freed a buffer of `bytes`, which stays allocated.
    pub fn excuse(&mut self, bytes: usize) {
        let excused = bytes.min(self.excusable.saturating_sub(self.excused));
        self.excused += excused;
        self.base = self.base.saturating_add(excused);
    }

    /// Whether the heap is still within what the program has asked for.
    pub fn is_granted(&self, used: usize) -> bool {
        used < self.granted
    }

    /// The heap would have to grow. It may not for the part of the threshold that counted on free pages.
    pub fn forgo_spare(&mut self) {
        self.threshold = self.threshold.min(self.earned);
    }

    /// The world could not be stopped. Trying is slow, so the heap may double first.
    pub fn postpone(&mut self, used: usize) {
        self.earned = used.max(LEAST_THRESHOLD);
        self.restart(used, self.earned);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MB: usize = 1 << 20;

    #[test]
    fn processes_share_headroom_by_their_sizes() {
        assert_eq!(fair_share(800, 50, 50), 800);
        assert_eq!(fair_share(800, 60, 50), 800);
        assert_eq!(fair_share(800, 50, 200), 200);
        assert_eq!(fair_share(800, 1, 200), 100);
    }

    #[test]
    fn pointers_earn_more_allocation_than_other_data() {
        for (scanned, leaf, divisor, expected) in [(30, 0, 3, 22), (0, 120, 3, 22), (30, 0, 6, 11), (30, 0, 0, 66)] {
            assert_eq!(earned_threshold(scanned * MB, leaf * MB, 0, divisor), expected * MB);
        }
    }

    #[test]
    fn callbacks_cost_by_their_calls_and_reports_up_to_the_memory_that_they_trace() {
        // In words: none, a few in a large heap, a tree of pairs, and one object that owns a long array.
        for (calls, reports, scanned, expected) in
            [(0, 0, 1000, 0), (10, 20, 1000, 120), (250, 250, 1000, 1250), (1, 5000, 4, 5004)]
        {
            assert_eq!(callback_surcharge(CallbackWork { calls, reports }, scanned * WORD), expected * WORD);
        }
    }

    #[test]
    fn freed_buffers_are_excused_only_as_far_as_memory_allows() {
        for (threshold, allowed, expected) in [(4, 1000, 64), (500, 1000, 64), (4, 10, 6), (4, 4, 0)] {
            assert_eq!(excusable_bytes(threshold * MB, allowed * MB), expected * MB);
        }
    }

    #[test]
    fn idle_pages_count_for_less_each_time() {
        for (idle, previous, reason, expected) in [
            (400, 100, Reason::Due, 75),
            (40, 100, Reason::Due, 30),
            (400, 4, Reason::Due, 10),
            (400, 100, Reason::Requested, 10),
        ] {
            assert_eq!(spare_threshold(idle * MB, 5 * MB, previous * MB, reason), expected * MB);
        }
    }

    #[test]
    fn only_growth_during_a_collection_is_taken_for_floating_garbage() {
        for (scanned, before, meanwhile, expected) in
            [(100, 100, 20, 0), (6, 1, 5, 5), (170, 100, 20, 20), (170, 100, 0, 0)]
        {
            assert_eq!(floating_garbage(scanned, before, meanwhile), expected);
        }
    }

    #[test]
    fn a_heap_grows_back_quickly_but_never_past_its_peak() {
        for (freed, used, peak, expected) in [(0, 10, 200, 20), (0, 150, 200, 50), (0, 200, 200, 0), (5, 10, 200, 0)] {
            assert_eq!(regrowth_threshold(freed * MB, 8 * MB, used * MB, peak * MB), expected * MB);
        }
    }

    #[test]
    fn a_limit_wins_over_a_granted_heap() {
        let mut pacer = Pacer::new();
        pacer.grant(160 * MB, None);
        assert_eq!((pacer.threshold(), pacer.is_near_limit()), (150 * MB, false));
        pacer.grant(160 * MB, Some(headroom(100 * MB, 30 * MB)));
        assert_eq!((pacer.threshold(), pacer.is_near_limit()), (30 * MB, true));
    }
}

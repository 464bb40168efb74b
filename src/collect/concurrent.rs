//! Collecting while the program runs.
//!
//! ```text
//! Idle -> Resetting -> stop for the roots -> Tracing <-> Regraying
//!                                              |  ^
//!                              few written pages  | out of time
//!                                              v  |
//!                                           final stop -> sweep -> Idle
//! ```
//!
//! Marker threads only trace. Every other step is taken in short slices by whichever thread
//! allocates, under the collector's lock, so a fork or a refusal by the kernel finds the cycle
//! between two steps. New objects are white: the program can only reach one through a root or a
//! written page.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use core::time::Duration;

use super::Collector;
use super::options::{Log, options};
use super::record::Reason;
use super::stopper::Stopper;
use crate::heap::BlockInfo;
use crate::mark::{Written, crew};
use crate::os::print::log;
use crate::os::{Errno, sync};
use crate::span::Span;

/// How long one slice may take.
const SLICE: Duration = Duration::from_micros(250);
/// How much of the heap is handled between two looks at the clock.
const PART: usize = 4 << 20;
/// An allocation pays with at most one slice for each so many bytes.
const BYTES_PER_SLICE: usize = 128 << 10;
/// The final stop comes once a round has no more than this to scan again.
const FEW_WRITTEN: usize = 512 << 10;
/// The time for tracing in the first try at a final stop. It doubles with each try.
const FIRST_BUDGET: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Idle,
    /// Pages below this address count as unwritten. Nothing is marked yet.
    Resetting(usize),
    Tracing,
    /// Written pages below this address have been reset, and their marked objects grayed.
    Regraying(usize),
    AwaitingStop,
}

pub(super) struct Concurrent {
    /// Present while the mode is on.
    written: Option<Written>,
    /// A fork has lost the registration, and the child should make its own.
    must_reopen: bool,
    phase: Phase,
    /// The time for tracing in the next stop.
    budget: Duration,
    /// Bytes grayed again by the last round, and by the one before.
    regrayed: [usize; 2],
    scanned_at_start: usize,
    taken_at_start: usize,
}

static IS_WORKING: AtomicBool = AtomicBool::new(false);

impl Concurrent {
    pub const fn new() -> Concurrent {
        let budget = Duration::ZERO;
        Concurrent {
            written: None,
            must_reopen: false,
            phase: Phase::Idle,
            budget,
            regrayed: [0; 2],
            scanned_at_start: 0,
            taken_at_start: 0,
        }
    }

    /// Whether the mode is on, or a cycle that it began is unfinished.
    pub fn is_enabled(&self) -> bool {
        self.written.is_some() || self.must_reopen || self.phase != Phase::Idle
    }

    /// A thread is about to allocate from `block`.
    pub fn expect_writes(&self, block: &BlockInfo) {
        if let Some(written) =
            self.written.as_ref().filter(|_| self.phase != Phase::Idle && !options().watches_objects())
        {
            written.expect_writes(block.span());
        }
    }

    pub fn marking_has_ended(&mut self) {
        self.phase = Phase::Idle;
    }
}

impl Collector {
    /// Turns the mode on, if the kernel allows.
    pub fn enable_concurrent(&mut self) {
        // A cycle that has lost its watch must end before another is opened.
        self.concurrent.must_reopen = self.concurrent.written.is_none() && self.concurrent.phase != Phase::Idle;
        if self.concurrent.written.is_none() && self.concurrent.phase == Phase::Idle {
            match self.generations.give_up_watch().map_or_else(|| Written::open(&self.heap), Ok) {
                Ok(written) => self.concurrent.written = Some(written),
                Err(error) => return self.fall_back(error),
            }
        }
        IS_WORKING.store(true, Relaxed);
    }

    /// Whether collections are concurrent, as far as is known without the lock.
    pub fn seems_concurrent() -> bool {
        IS_WORKING.load(Relaxed)
    }

    /// Whether the next collection will be concurrent.
    pub fn is_concurrent(&mut self) -> bool {
        if self.concurrent.must_reopen {
            self.enable_concurrent();
        } else if self.concurrent.written.as_ref().is_some_and(|written| !written.is_intact()) {
            self.fall_back(Errno::EBADF);
        }
        Collector::seems_concurrent()
    }

    fn fall_back(&mut self, error: Errno) {
        if options().log >= Log::Summary {
            log!("incremental mode is off: cannot track written pages ({}); collections stop the world", error.desc());
        }
        IS_WORKING.store(false, Relaxed);
        self.lose_watch();
    }

    /// Any page may have been written unseen, so every marked object must be traced again.
    fn lose_watch(&mut self) {
        self.concurrent.written = None;
        if self.concurrent.phase != Phase::Idle {
            self.marker.found.has_lost_work = true;
            (self.concurrent.phase, self.cycle.is_concurrent) = (Phase::AwaitingStop, false);
        }
    }

    /// In the child of a fork.
    pub(super) fn forget_concurrent_work(&mut self) {
        self.generations.give_up_watch();
        self.concurrent.must_reopen |= self.concurrent.written.is_some();
        self.lose_watch();
    }

    /// The heap has gained `pages`.
    pub(super) fn cover(&mut self, pages: Span) {
        self.generations.cover(pages);
        if let Some(Err(error)) = self.concurrent.written.as_ref().map(|written| written.cover(pages)) {
            self.fall_back(error);
        }
    }

    /// Spares the program a fault on each page between two addresses, which have been swept.
    pub(super) fn stop_watching(&self, from: usize, to: usize) {
        if let Some(written) = self.concurrent.written.as_ref().filter(|_| self.cycle.is_concurrent) {
            let parts = self.heap.arenas().iter().map(|arena| arena.intersect(Span::new(from, to)));
            parts.filter(|part| !part.is_empty()).for_each(|part| written.expect_writes(part));
        }
    }

    /// Whether a concurrent cycle is marking or sweeping.
    pub fn is_mid_cycle(&self) -> bool {
        self.concurrent.phase != Phase::Idle || self.heap.is_sweeping()
    }

    /// Starts a cycle, if the mode is on and none is under way.
    pub fn start_concurrent(&mut self) {
        if !self.is_mid_cycle() && self.is_concurrent() {
            self.begin(Reason::Due, true);
            let concurrent = &mut self.concurrent;
            (concurrent.phase, concurrent.budget) = (Phase::Resetting(0), Duration::ZERO);
            (concurrent.regrayed, concurrent.scanned_at_start) = ([usize::MAX; 2], crew::scanned());
            concurrent.taken_at_start = self.heap.taken;
        }
    }

    /// Whether a collection should start: early, if it will run beside the program.
    pub fn wants_collection(&self) -> bool {
        let runway = if self.concurrent.is_enabled() { self.runway() } else { 0 };
        self.pacer.is_due(self.heap.used.saturating_add(runway))
    }

    /// How much the program may allocate while a cycle marks.
    fn runway(&self) -> usize {
        self.pacer.threshold / 3
    }

    /// How much of its runway the cycle has used, in sixteenths.
    fn lateness(&self) -> usize {
        // Blocks that the program frees meanwhile stay taken until the sweep.
        let taken = self.heap.taken.saturating_sub(self.concurrent.taken_at_start);
        self.heap.used.saturating_sub(self.cycle.used_before).max(taken) / (self.runway() / 16).max(1)
    }

    /// A cycle that may not stop the world cannot end, and would withhold freed blocks for ever.
    pub(super) fn abandon_if_hopeless(&mut self) {
        if self.concurrent.phase != Phase::Idle && self.is_hopeless() {
            self.marker.drain(None);
            self.marker.drop_work();
            self.heap.abandon_marking();
            self.concurrent.phase = Phase::Idle;
        }
    }

    fn is_hopeless(&self) -> bool {
        self.concurrent.written.is_none() || self.lateness() > 4 * 16
    }

    /// Whether tracing lags behind allocation.
    fn is_behind(&self) -> bool {
        let expected = self.pacer.scanned + self.cycle.used_before.saturating_sub(self.pacer.base) / 2;
        let scanned = crew::scanned().wrapping_sub(self.concurrent.scanned_at_start);
        self.lateness() >= 16 || scanned < expected / 16 * self.lateness()
    }

    /// Does the work that an allocation of `bytes` owes. Says whether the world should stop.
    pub(super) fn keep_pace(&mut self, bytes: usize, may_start: bool) -> bool {
        if may_start && !self.is_mid_cycle() && self.wants_collection() {
            self.start_concurrent();
        }
        for _ in 0..=(bytes / BYTES_PER_SLICE).min(256) {
            if self.take_step(false) {
                return true;
            }
        }
        self.concurrent.phase != Phase::Idle && self.is_hopeless()
    }

    /// Takes one slice of the cycle under way. Says whether the world should stop.
    pub fn take_step(&mut self, is_eager: bool) -> bool {
        let deadline = if self.is_mid_cycle() { sync::now() + SLICE } else { return false };
        loop {
            let phase = self.concurrent.phase;
            match phase {
                Phase::Idle if self.heap.is_sweeping() => self.sweep(PART),
                Phase::Idle => return false,
                Phase::AwaitingStop => return true,
                Phase::Resetting(from) | Phase::Regraying(from) => self.scan_pages(from),
                Phase::Tracing => {
                    // Near the end, each slice also keeps the program from writing more pages.
                    let is_ending = self.concurrent.regrayed[0] != usize::MAX || self.concurrent.budget > FIRST_BUDGET;
                    let helps = is_eager || is_ending || self.is_behind() || (crew::is_idle() && crew::size() > 0);
                    if !self.marker.drain(Some(if helps { deadline } else { Duration::ZERO })) {
                        return false;
                    }
                    let [last, earlier] = self.concurrent.regrayed;
                    let is_shrinking = last == usize::MAX || (last > FEW_WRITTEN && last < earlier / 4 * 3);
                    self.concurrent.phase = if is_shrinking { Phase::Regraying(0) } else { Phase::AwaitingStop };
                    self.concurrent.regrayed = [0, last];
                }
            }
            if sync::now() >= deadline && self.concurrent.phase != Phase::AwaitingStop {
                return false;
            }
        }
    }

    /// Resets the next part of the heap. No marker thread has work meanwhile.
    fn scan_pages(&mut self, from: usize) {
        let concurrent = &mut self.concurrent;
        let is_first = matches!(concurrent.phase, Phase::Resetting(_));
        let Some((part, written)) = self.heap.part_from(from, PART).zip(concurrent.written.as_ref()) else {
            concurrent.phase = if is_first { Phase::AwaitingStop } else { Phase::Tracing };
            return;
        };
        concurrent.phase = if is_first { Phase::Resetting(part.end) } else { Phase::Regraying(part.end) };
        let scanned = match is_first {
            true => written.reset(part),
            false => {
                written.regray(&self.heap, part, true, &mut self.marker).map(|bytes| concurrent.regrayed[0] += bytes)
            }
        };
        if let Err(error) = scanned {
            self.fall_back(error);
        }
    }

    /// In a stop that may be the final one: traces what is gray, and what was written since the
    /// last reset. Says whether that was done in time.
    pub(super) fn drain_with_written(&mut self, budget: Option<Duration>) -> bool {
        self.regray_written();
        self.marker.drain(budget.map(|budget| sync::now() + budget))
    }

    fn regray_written(&mut self) {
        let Some(written) = self.concurrent.written.as_ref().filter(|_| self.concurrent.phase != Phase::Idle) else {
            return;
        };
        let regray = |arena: &Span| written.regray(&self.heap, *arena, false, &mut self.marker).map(drop);
        if let Err(error) = self.heap.arenas().iter().try_for_each(regray) {
            self.fall_back(error);
        }
    }

    /// Makes the stop that the cycle is waiting for. Says whether that ended its marking.
    pub(super) fn stop_for_concurrent(&mut self, reason: Reason, stopper: &Stopper<'_>) -> bool {
        if reason == Reason::Stress {
            // Each cycle spans the allocations until the next.
            self.finish_concurrent(stopper);
            self.start_concurrent();
            while matches!(self.concurrent.phase, Phase::Resetting(_)) && !self.take_step(true) {}
        }
        if self.concurrent.phase != Phase::Idle && self.is_hopeless() {
            return self.finish_concurrent(stopper).is_some();
        }
        if self.concurrent.phase != Phase::AwaitingStop {
            return false;
        }
        let budget = self.concurrent.budget;
        (self.concurrent.phase, self.concurrent.budget) = (Phase::Tracing, (budget * 2).max(FIRST_BUDGET));
        self.concurrent.regrayed = [usize::MAX; 2];
        let stopped = self.pause(stopper, |collector| collector.mark(stopper.modules, Some(budget)));
        if stopped.is_none() {
            self.fall_back(Errno::ETIMEDOUT);
        }
        // Gets the crew going on what the stop has left.
        self.marker.drain(Some(Duration::ZERO));
        stopped == Some(true)
    }

    /// Completes any cycle under way, in one stop.
    pub(super) fn finish_concurrent(&mut self, stopper: &Stopper<'_>) -> Option<()> {
        if self.concurrent.phase != Phase::Idle {
            // The crew must be idle when written pages are looked at.
            self.marker.drain(None);
            self.pause(stopper, |collector| collector.mark(stopper.modules, None))?;
        }
        self.finish_sweep();
        Some(())
    }
}

//! Marking while the program runs.
//!
//! ```text
//! Protecting -> stop for the roots -> Tracing -> Screening -> Tracing <-> Regraying
//!                    ^                   |                      |  ^
//!                    +-- callbacks wait -+    few written pages v  | out of time
//!                                                             final stop
//! ```
//!
//! Marker threads only trace. Every other step is taken in short slices by whichever thread
//! allocates, under the collector's lock, so a fork or a refusal by the kernel finds the collection
//! between two steps. New objects are white: the program can only reach one through a root or a
//! written page.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};
use core::time::Duration;

use super::ending::Endings;
use super::marking::Marking;
use super::options::{Log, options};
use crate::heap::Heap;
use crate::mark::{Afterwards, Protected, WriteTracker, marker_threads};
use crate::os::print::{log, report};
use crate::os::sync;
use crate::os::written::Untracked;
use crate::policy::concurrency::{self, FIRST_BUDGET, Progress};
use crate::policy::pacing::Pacer;

/// How much of the heap is handled between two looks at the clock.
pub(super) const PART: usize = 4 << 20;

/// How hard a thread works on a slice.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// It traces only if the marker threads need help.
    AsNeeded,
    /// The program has offered the time.
    Full,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Off,
    On,
    /// On, but the tracker has to be opened again, as in the child of a fork.
    Interrupted,
    /// Off for a cause that may pass, so it is tried again after each collection.
    Suspended,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Idle,
    /// The settled blocks below this address are write-protected. Nothing is marked yet.
    Protecting(usize),
    Tracing,
    /// The tables of finalizers and weak links are being [screened](super::ending).
    Screening,
    /// Written pages below this address are protected again, and their marked objects grayed.
    Regraying(usize),
    /// For a stop that marks the roots and runs callbacks, and traces nothing.
    AwaitingEarlyStop,
    /// For a stop that may be the last.
    AwaitingStop,
}

pub(super) struct Concurrent {
    mode: Mode,
    /// Whether to tell the user, even with no log, if the mode is refused.
    reports_refusal: bool,
    phase: Phase,
    /// Whether the collection under way has seen every write so far.
    has_whole_record: bool,
    early_stops: usize,
    has_screened: bool,
    protected: Protected,
    /// Callbacks go by the marks, so all marking has to be done in one stop.
    forbids_early_marks: bool,
    /// The time for tracing in the next stop that may be the last.
    budget: Duration,
    /// Bytes grayed again by the latest round since a stop, and by the one before.
    last_round: Option<usize>,
    earlier_round: Option<usize>,
    /// The heap's used and taken bytes when the collection began.
    used_before: usize,
    taken_before: usize,
}

static IS_WORKING: AtomicBool = AtomicBool::new(false);

/// Whether collections are concurrent, as far as is known without the lock.
pub fn seems_concurrent() -> bool {
    IS_WORKING.load(Relaxed)
}

impl Concurrent {
    pub const fn new() -> Concurrent {
        Concurrent {
            mode: Mode::Off,
            reports_refusal: false,
            phase: Phase::Idle,
            has_whole_record: false,
            early_stops: 0,
            has_screened: false,
            protected: Protected::SettledBlocks,
            forbids_early_marks: false,
            budget: FIRST_BUDGET,
            last_round: None,
            earlier_round: None,
            used_before: 0,
            taken_before: 0,
        }
    }

    /// Whether the mode is on, or a collection that it began is unfinished.
    pub fn is_enabled(&self) -> bool {
        matches!(self.mode, Mode::On | Mode::Interrupted) || self.is_marking()
    }

    pub fn is_suspended(&self) -> bool {
        self.mode == Mode::Suspended
    }

    /// The user has asked for the mode, and has no return value to learn of a refusal from.
    pub fn report_refusal(&mut self) {
        self.reports_refusal = true;
    }

    /// Whether a collection has begun, and has not had its final stop.
    pub fn is_marking(&self) -> bool {
        self.phase != Phase::Idle
    }

    pub fn is_protecting(&self) -> bool {
        matches!(self.phase, Phase::Protecting(_))
    }

    pub fn awaits_stop(&self) -> bool {
        matches!(self.phase, Phase::AwaitingEarlyStop | Phase::AwaitingStop)
    }

    pub fn protected(&self) -> Protected {
        self.protected
    }

    pub fn forbid_early_marks(&mut self) {
        self.forbids_early_marks = true;
    }

    /// Turns the mode on, if the kernel allows.
    pub fn enable(&mut self, writes: &mut WriteTracker, marking: &mut Marking) {
        IS_WORKING.store(true, Relaxed);
        if self.mode == Mode::On {
            return;
        }
        // A collection that has lost its record of writes must end before another is begun.
        if self.is_marking() {
            self.mode = Mode::Interrupted;
            return;
        }
        match writes.open() {
            Ok(()) => self.mode = Mode::On,
            Err(error) => self.fall_back(error, marking),
        }
    }

    /// Whether the next collection will be concurrent.
    pub fn check(&mut self, writes: &mut WriteTracker, marking: &mut Marking) -> bool {
        if self.mode == Mode::Interrupted {
            self.enable(writes, marking);
        } else if self.mode == Mode::On
            && let Err(error) = writes.check()
        {
            self.fall_back(error, marking);
        }
        seems_concurrent()
    }

    /// Turns the mode off, because writes cannot be tracked.
    fn fall_back(&mut self, cause: Untracked, marking: &mut Marking) {
        let is_refusal = !matches!(cause, Untracked::Closed | Untracked::Shortage(_));
        if is_refusal && core::mem::take(&mut self.reports_refusal) {
            report!("incremental mode is off: cannot track written pages ({cause}); collections stop the world");
        } else if options().log >= Log::Summary && !self.is_suspended() {
            log!("incremental mode is off: cannot track written pages ({cause}); collections stop the world");
        }
        IS_WORKING.store(false, Relaxed);
        self.mode = if cause.is_temporary() { Mode::Suspended } else { Mode::Off };
        self.lose_record(marking);
    }

    /// The tracker has been closed, as in the child of a fork, which lacks the marker threads' work too.
    pub fn interrupt(&mut self, marking: &mut Marking) {
        if self.mode == Mode::On {
            self.mode = Mode::Interrupted;
        }
        self.lose_record(marking);
    }

    /// Any page may have been written unseen, so every marked object must be traced again.
    fn lose_record(&mut self, marking: &mut Marking) {
        self.has_whole_record = false;
        if self.is_marking() {
            marking.marker().note_lost_work();
            self.phase = Phase::AwaitingStop;
        }
    }

    pub fn start(&mut self, heap: &Heap) {
        *self = Concurrent {
            mode: self.mode,
            reports_refusal: self.reports_refusal,
            forbids_early_marks: self.forbids_early_marks,
            phase: if self.forbids_early_marks { Phase::AwaitingStop } else { Phase::Protecting(0) },
            has_whole_record: !self.forbids_early_marks,
            used_before: heap.used,
            taken_before: heap.taken,
            ..Concurrent::new()
        };
    }

    /// Says whether the marking that ends was concurrent, with every write tracked.
    pub fn end_marking(&mut self) -> bool {
        self.phase = Phase::Idle;
        core::mem::take(&mut self.has_whole_record)
    }

    fn progress(&self, heap: &Heap, pacer: &Pacer, marking: &Marking) -> Progress {
        // Blocks that the program frees meanwhile stay taken until the sweep.
        let taken = heap.taken.saturating_sub(self.taken_before);
        Progress {
            runway: concurrency::runway(pacer.threshold()),
            allocated: heap.used.saturating_sub(self.used_before).max(taken),
            scanned: marking.scanned(),
            expected: concurrency::expected_marking(pacer.scanned(), pacer.allocated(self.used_before)),
        }
    }

    /// Whether a collection is under way that had better be finished in one stop.
    pub fn is_hopeless(&self, heap: &Heap, pacer: &Pacer, marking: &Marking) -> bool {
        self.is_marking() && (!self.has_whole_record || self.progress(heap, pacer, marking).is_hopeless())
    }

    /// Whether a thread that allocates should trace, too.
    pub fn needs_help(&self, heap: &Heap, pacer: &Pacer, marking: &Marking) -> bool {
        // Near the end, each slice also keeps the program from writing more pages.
        let is_ending = self.last_round.is_some() || self.budget > FIRST_BUDGET;
        let markers_wait = marker_threads::are_idle() && marker_threads::count() > 0;
        is_ending || markers_wait || self.progress(heap, pacer, marking).is_behind()
    }

    /// Takes steps until a stop is needed, or until `deadline`. It traces only until `trace_until`.
    pub fn advance(
        &mut self,
        deadline: Duration,
        trace_until: Duration,
        heap: &Heap,
        endings: &mut Endings,
        writes: &mut WriteTracker,
        marking: &mut Marking,
    ) {
        let outcome = self.take_steps(deadline, trace_until, heap, endings, writes, marking);
        if let Err(error) = outcome.and_then(|()| writes.confirm()) {
            self.fall_back(error, marking);
        }
    }

    fn take_steps(
        &mut self,
        deadline: Duration,
        trace_until: Duration,
        heap: &Heap,
        endings: &mut Endings,
        writes: &mut WriteTracker,
        marking: &mut Marking,
    ) -> Result<(), Untracked> {
        loop {
            match self.phase {
                Phase::Idle | Phase::AwaitingEarlyStop | Phase::AwaitingStop => return Ok(()),
                Phase::Screening => {
                    if endings.screen(marking) {
                        self.has_screened = true;
                        self.phase = Phase::Tracing;
                    }
                }
                Phase::Protecting(from) => self.protect_part(from, heap, writes)?,
                Phase::Regraying(from) => self.regray_part(from, heap, writes, marking)?,
                Phase::Tracing => {
                    let is_ending = self.last_round.is_some();
                    if !marking.marker().drain(Some(if is_ending { deadline } else { trace_until })) {
                        return Ok(());
                    }
                    self.choose_next_phase(marking);
                }
            }
            if sync::now() >= deadline {
                return Ok(());
            }
        }
    }

    fn protect_part(&mut self, from: usize, heap: &Heap, writes: &mut WriteTracker) -> Result<(), Untracked> {
        let Some(part) = heap.part_from(from, PART) else {
            self.phase = Phase::AwaitingEarlyStop;
            return Ok(());
        };
        self.phase = Phase::Protecting(part.end);
        writes.protect_settled(heap, part)
    }

    /// Nothing is gray.
    fn choose_next_phase(&mut self, marking: &Marking) {
        if !self.has_screened {
            let stops = marking.wants_early_callbacks() && self.early_stops < concurrency::MOST_EARLY_STOPS;
            self.phase = if stops { Phase::AwaitingEarlyStop } else { Phase::Screening };
            return;
        }
        let goes_on = concurrency::wants_another_round(self.last_round, self.earlier_round);
        self.phase = if goes_on { Phase::Regraying(0) } else { Phase::AwaitingStop };
        self.earlier_round = self.last_round.replace(0);
    }

    /// No marker thread has work meanwhile.
    fn regray_part(
        &mut self,
        from: usize,
        heap: &Heap,
        writes: &mut WriteTracker,
        marking: &mut Marking,
    ) -> Result<(), Untracked> {
        let Some(part) = heap.part_from(from, PART) else {
            self.phase = Phase::Tracing;
            return Ok(());
        };
        self.phase = Phase::Regraying(part.end);
        self.protected = Protected::AnyPage;
        *self.last_round.get_or_insert(0) += writes.regray(heap, part, Afterwards::Protect, marking.marker())?;
        Ok(())
    }

    /// The world is about to stop. Returns how long that stop may trace.
    pub fn enter_stop(&mut self) -> Duration {
        if core::mem::replace(&mut self.phase, Phase::Tracing) == Phase::AwaitingEarlyStop {
            self.early_stops += 1;
            return Duration::ZERO;
        }
        let budget = self.budget;
        self.budget = concurrency::next_budget(budget);
        self.last_round = None;
        self.earlier_round = None;
        budget
    }

    /// In a stop that may be the final one: grays the marked objects on every written page.
    pub fn regray_all_written(&mut self, heap: &Heap, writes: &mut WriteTracker, marking: &mut Marking) {
        if !self.has_whole_record {
            return;
        }
        for &arena in heap.arenas() {
            if let Err(error) = writes.regray(heap, arena, Afterwards::Leave, marking.marker()) {
                self.fall_back(error, marking);
                return;
            }
        }
    }
}

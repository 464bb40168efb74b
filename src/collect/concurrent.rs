//! Marking while the program runs.
//!
//! ```text
//! Protecting -> stop for the roots -> Tracing -> Screening -> Tracing <-> Regraying
//!                    ^                   |                      |  ^
//!                    +-- callbacks wait -+    few written pages v  | out of time
//!                                                             final stop
//! ```
//!
//! A minor collection begins at the stop for the roots, since its old blocks are protected already.
//! One that is tried at once begins at the final stop, with every page counting as written.
//!
//! Marker threads only trace. Every other step is taken in short slices by whichever thread
//! allocates, under the collector's lock, so a fork or a refusal by the kernel finds the collection
//! between two steps. New objects are white: the program can only reach one through a root or a
//! written page.

use core::time::Duration;

use super::concurrent_mode::{Mode, State, seems_concurrent};
use super::ending::Endings;
use super::marking::Marking;
use crate::heap::Heap;
use crate::mark::{WriteTracker, marker_threads};
use crate::os::sync;
use crate::os::written::Untracked;
use crate::policy::concurrency::{self, Progress, Rounds};
use crate::policy::generations::Extent;
use crate::policy::manner::Manner;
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
enum Phase {
    Idle,
    /// Below this address no marks are left, and the settled blocks are write-protected.
    Protecting(usize),
    Tracing,
    /// The tables of finalizers and weak links are being [screened](super::ending).
    Screening,
    /// Written pages below this address are protected again, and on the worklist.
    Regraying(usize),
    /// For a stop that marks the roots and runs callbacks, and traces nothing.
    AwaitingEarlyStop,
    /// For a stop that may be the last.
    AwaitingStop,
}

/// The parts of the collector that a slice works on.
pub(super) struct Parts<'a> {
    pub heap: &'a mut Heap,
    pub endings: &'a mut Endings,
    pub writes: &'a mut WriteTracker,
    pub marking: &'a mut Marking,
}

pub(super) struct Concurrent {
    pub mode: Mode,
    /// Callbacks go by the marks, so all marking has to be done in one stop.
    forbids_early_marks: bool,
    phase: Phase,
    /// Whether the collection under way has seen every write so far. One that is to be made at once has not.
    has_whole_record: bool,
    early_stops: usize,
    has_screened: bool,
    rounds: Rounds,
    /// How many more bytes of blocks without marks this round may leave unprotected.
    spare: usize,
    /// The threshold that it was begun for, and the bytes that it is expected to scan.
    threshold: usize,
    expected: usize,
    /// The heap's used and taken bytes when the collection began.
    used_before: usize,
    taken_before: usize,
}

impl Concurrent {
    pub const fn new() -> Concurrent {
        Concurrent {
            mode: Mode::OFF,
            forbids_early_marks: false,
            phase: Phase::Idle,
            has_whole_record: false,
            early_stops: 0,
            has_screened: false,
            rounds: Rounds::new(),
            spare: 0,
            threshold: 0,
            expected: 0,
            used_before: 0,
            taken_before: 0,
        }
    }

    /// Whether the mode is on, or a collection that it began is unfinished.
    pub fn is_enabled(&self) -> bool {
        self.mode.is_on() || self.is_marking()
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

    pub fn forbids_early_marks(&self) -> bool {
        self.forbids_early_marks
    }

    pub fn forbid_early_marks(&mut self) {
        self.forbids_early_marks = true;
    }

    /// Turns the mode on, if the kernel allows.
    pub fn enable(&mut self, writes: &mut WriteTracker, marking: &mut Marking) {
        if self.mode.state() == State::On {
            return;
        }
        // A collection that has lost its record of writes must end before another is begun.
        if self.is_marking() {
            self.mode.turn_on();
            self.mode.interrupt();
            return;
        }
        match writes.open() {
            Ok(()) => self.mode.turn_on(),
            Err(error) => self.fall_back(error, marking),
        }
    }

    /// Whether the mode is on, and writes can still be tracked.
    pub fn check(&mut self, writes: &mut WriteTracker, marking: &mut Marking) -> bool {
        if self.mode.state() == State::Interrupted {
            self.enable(writes, marking);
        } else if self.mode.state() == State::On
            && let Err(error) = writes.check()
        {
            self.fall_back(error, marking);
        }
        seems_concurrent()
    }

    fn fall_back(&mut self, cause: Untracked, marking: &mut Marking) {
        self.mode.turn_off(cause);
        self.lose_record(marking);
    }

    /// The tracker has been closed, as in the child of a fork, which lacks the marker threads' work too.
    pub fn interrupt(&mut self, marking: &mut Marking) {
        self.mode.interrupt();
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

    pub fn start(&mut self, heap: &Heap, manner: Manner, extent: Extent, pacer: &Pacer) {
        let is_at_once = manner == Manner::AtOnce || self.forbids_early_marks;
        assert!(!is_at_once || extent != Extent::Minor, "a minor collection needs the record of writes");
        let mut rounds = Rounds::new();
        let phase = match manner {
            _ if is_at_once => Phase::AwaitingStop,
            Manner::AtOnceWithin(budget) => {
                rounds.allow(budget);
                Phase::AwaitingStop
            }
            _ if extent == Extent::Minor => Phase::AwaitingEarlyStop,
            _ => Phase::Protecting(0),
        };
        let old = if extent == Extent::Minor { 0 } else { pacer.scanned() };
        *self = Concurrent {
            mode: self.mode,
            forbids_early_marks: self.forbids_early_marks,
            phase,
            threshold: pacer.threshold(),
            expected: concurrency::expected_marking(old, pacer.allocated(heap.used)),
            has_whole_record: !is_at_once,
            rounds,
            used_before: heap.used,
            taken_before: heap.taken,
            ..Concurrent::new()
        };
    }

    /// Says whether every write was tracked during the marking that ends.
    pub fn end_marking(&mut self) -> bool {
        self.phase = Phase::Idle;
        core::mem::take(&mut self.has_whole_record)
    }

    fn progress(&self, heap: &Heap, marking: &Marking) -> Progress {
        // Blocks that the program frees meanwhile stay taken until the sweep.
        let taken = heap.taken.saturating_sub(self.taken_before);
        let allocated = heap.used.saturating_sub(self.used_before).max(taken);
        Progress { threshold: self.threshold, expected: self.expected, allocated, scanned: marking.scanned() }
    }

    /// Whether a collection is under way that is planned for one stop, or had better be finished in one.
    pub fn is_hopeless(&self, heap: &Heap, marking: &Marking) -> bool {
        self.is_marking() && (!self.has_whole_record || self.progress(heap, marking).is_hopeless())
    }

    /// Whether a thread that allocates should trace, too.
    fn needs_help(&self, parts: &Parts<'_>) -> bool {
        let markers_wait = marker_threads::are_idle() && marker_threads::count() > 0;
        // Near the end, each slice also keeps the program from writing more pages.
        self.rounds.are_ending() || markers_wait || self.progress(parts.heap, parts.marking).is_behind()
    }

    /// Takes steps until a stop is needed, or until `deadline`.
    pub fn advance(&mut self, deadline: Duration, effort: Effort, mut parts: Parts<'_>) {
        let outcome = self.take_steps(deadline, effort, &mut parts);
        if let Err(error) = outcome.and_then(|()| parts.writes.confirm()) {
            self.fall_back(error, parts.marking);
        }
    }

    fn take_steps(&mut self, deadline: Duration, effort: Effort, parts: &mut Parts<'_>) -> Result<(), Untracked> {
        loop {
            match self.phase {
                Phase::Idle | Phase::AwaitingEarlyStop | Phase::AwaitingStop => return Ok(()),
                Phase::Screening => {
                    if parts.endings.screen(parts.marking) {
                        self.has_screened = true;
                        self.phase = Phase::Tracing;
                    }
                }
                Phase::Protecting(from) => self.protect_part(from, parts)?,
                Phase::Regraying(from) => self.regray_part(from, parts)?,
                Phase::Tracing => {
                    let helps = effort == Effort::Full || self.needs_help(parts);
                    if !parts.marking.marker().drain(Some(if helps { deadline } else { Duration::ZERO })) {
                        return Ok(());
                    }
                    self.choose_next_phase(parts.marking);
                }
            }
            if sync::now() >= deadline {
                return Ok(());
            }
        }
    }

    fn protect_part(&mut self, from: usize, parts: &mut Parts<'_>) -> Result<(), Untracked> {
        let Some(part) = parts.heap.part_from(from, PART) else {
            parts.heap.finish_clearing_marks();
            self.phase = Phase::AwaitingEarlyStop;
            return Ok(());
        };
        self.phase = Phase::Protecting(part.end);
        parts.heap.clear_marks_in(part);
        parts.writes.protect_settled(parts.heap, part)
    }

    /// Nothing is gray.
    fn choose_next_phase(&mut self, marking: &Marking) {
        if !self.has_screened {
            let stops = marking.wants_early_callbacks() && self.early_stops < concurrency::MOST_EARLY_STOPS;
            self.phase = if stops { Phase::AwaitingEarlyStop } else { Phase::Screening };
        } else if self.rounds.wants_another(marking.scanned()) {
            self.spare = concurrency::MOST_SPARED;
            self.phase = Phase::Regraying(0);
        } else {
            self.phase = Phase::AwaitingStop;
        }
    }

    /// No marker thread has work meanwhile.
    fn regray_part(&mut self, from: usize, parts: &mut Parts<'_>) -> Result<(), Untracked> {
        debug_assert!(marker_threads::are_idle());
        let Some(part) = parts.heap.part_from(from, PART) else {
            self.phase = Phase::Tracing;
            return Ok(());
        };
        self.phase = Phase::Regraying(part.end);
        parts.writes.protect_and_regray(parts.heap, part, &mut self.spare, parts.marking.marker())
    }

    /// The world is about to stop. Returns how long that stop may trace.
    pub fn enter_stop(&mut self) -> Duration {
        if core::mem::replace(&mut self.phase, Phase::Tracing) == Phase::AwaitingEarlyStop {
            self.early_stops += 1;
            return Duration::ZERO;
        }
        self.rounds.take_budget()
    }

    /// In a stop that may be the final one: has the marked objects on every written page traced again.
    pub fn regray_all_written(&mut self, heap: &Heap, writes: &mut WriteTracker, marking: &mut Marking) {
        if self.has_whole_record
            && let Err(error) = writes.regray_all(heap, marking.marker())
        {
            self.fall_back(error, marking);
        }
    }
}

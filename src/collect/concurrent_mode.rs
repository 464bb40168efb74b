//! Whether incremental mode is on, which is up to the kernel as well as the program.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::options::{Log, options};
use crate::os::print::{log, report};
use crate::os::written::Untracked;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Off,
    On,
    /// On, but the tracker has to be opened again, as in the child of a fork.
    Interrupted,
    /// Off for a cause that may pass, so it is tried again after each collection.
    Suspended,
}

#[derive(Clone, Copy)]
pub(super) struct Mode {
    state: State,
    /// Whether to tell the user, even with no log, if the mode is refused.
    reports_refusal: bool,
}

static IS_WORKING: AtomicBool = AtomicBool::new(false);

/// Whether the mode is on and working, as far as is known without the lock.
pub fn seems_concurrent() -> bool {
    IS_WORKING.load(Relaxed)
}

impl Mode {
    pub const OFF: Mode = Mode { state: State::Off, reports_refusal: false };

    pub fn state(self) -> State {
        self.state
    }

    pub fn is_on(self) -> bool {
        matches!(self.state, State::On | State::Interrupted)
    }

    /// The user has asked for the mode, and has no return value to learn of a refusal from.
    pub fn report_refusal(&mut self) {
        self.reports_refusal = true;
    }

    pub fn turn_on(&mut self) {
        IS_WORKING.store(true, Relaxed);
        self.state = State::On;
    }

    /// The tracker has been closed.
    pub fn interrupt(&mut self) {
        if self.state == State::On {
            self.state = State::Interrupted;
        }
    }

    /// Writes cannot be tracked.
    pub fn turn_off(&mut self, cause: Untracked) {
        let is_refusal = !matches!(cause, Untracked::Closed | Untracked::Shortage(_));
        if is_refusal && core::mem::take(&mut self.reports_refusal) {
            report!("incremental mode is off: cannot track written pages ({cause}); collections stop the world");
        } else if options().log >= Log::Summary && self.state != State::Suspended {
            log!("incremental mode is off: cannot track written pages ({cause}); collections stop the world");
        }
        IS_WORKING.store(false, Relaxed);
        self.state = if cause.is_temporary() { State::Suspended } else { State::Off };
    }
}

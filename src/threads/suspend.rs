//! The signal that suspends a thread: choosing it, and its handler.
//!
//! The collector puts a request in each thread's record and signals it. Whoever takes the request
//! out counts it as answered: the thread's handler, or the collector if it withdraws the request.
//! So a late, repeated or stray signal finds no request and does nothing. A suspended thread
//! sleeps on a futex until the world restarts.

use core::ffi::{c_int, c_void};
use core::sync::atomic::AtomicU32;
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use core::time::Duration;

use super::{Registry, State, Thread, parking};
use crate::os::process::{self, Tid};
use crate::os::sandbox::Filter;
use crate::os::stack::{self, Interruption, Position, Spilled, spill_registers};
use crate::os::{Errno, keeping_errno, signal, sync};
use crate::span::Span;
use crate::variant::VARIANT;

/// How many requests are still in records, or in the hands of a handler.
static UNANSWERED: AtomicU32 = AtomicU32::new(0);
/// Counts restarts.
static EPOCH: AtomicU32 = AtomicU32::new(0);

/// Our claim to the signal.
pub(super) struct Claim {
    /// The program has named the signal, so it is ours even if it has a handler.
    is_chosen: bool,
    is_caught: bool,
}

impl Claim {
    pub const fn new() -> Claim {
        Claim { is_chosen: false, is_caught: false }
    }

    /// Moves to a free signal if someone else, such as another collector, handles ours. A runtime
    /// that catches every signal leaves none, and then we keep the one that we have.
    fn avoid_others(&mut self) {
        if VARIANT.stops_every_thread {
            return;
        }
        let Ok(handler) = signal::handler_of(signal::for_stopping()) else { return };
        self.is_caught = handler == Some(on_suspend as signal::Handler as usize);
        if handler.is_some() && !self.is_caught && !self.is_chosen {
            // Programs take real-time signals from either end of their range.
            let mut middle_first = (48..=60).chain((36..48).rev());
            if let Some(free) = middle_first.find(|&number| signal::handler_of(number) == Ok(None)) {
                signal::use_for_stopping(free);
            }
        }
    }

    /// Call before a thread unblocks the signal. Our handler shows another collector that it is taken,
    /// and moving later would mean a signal that the thread may have blocked.
    pub fn stake(&mut self) {
        if !VARIANT.stops_every_thread {
            // A stop tries again, and reports a failure.
            let _ = self.renew();
        }
    }

    /// Call before each sending, since others may have installed their handlers after ours.
    pub fn renew(&mut self) -> Result<(), Errno> {
        self.avoid_others();
        if !self.is_caught || VARIANT.stops_every_thread {
            signal::catch(signal::for_stopping(), on_suspend)?;
            self.is_caught = true;
        }
        Ok(())
    }
}

impl Registry {
    /// Has no effect once a thread is registered, or where every thread is stopped.
    pub fn choose_signals(&mut self, suspend: Option<c_int>, restart: Option<c_int>) {
        if VARIANT.stops_every_thread || Thread::all().next().is_some() {
            return;
        }
        if let Some(number) = suspend {
            signal::use_for_stopping(number);
            self.signal.is_chosen = true;
        }
        if let Some(number) = restart {
            signal::use_for_restarting(number);
        }
    }

    /// Where the caller, which is `current`, stands.
    pub fn position_of_caller(&mut self, current: &Thread, spilled: Spilled) -> Position {
        // As `malloc` we have promised to keep an alternate stack that only the kernel points to.
        let must_know = VARIANT.stops_every_thread;
        if (must_know || Filter::latest() != Filter::Strict)
            && let Ok(alternate) = stack::alternate()
        {
            current.alternate.set(alternate);
            return Position::new(spilled, alternate);
        }
        if must_know && self.signal.renew().is_ok() {
            // The kernel shows it to the handler. If this fails too, the last one seen is kept.
            let _ = signal::send(current.tid.get(), signal::for_stopping());
        }
        // Its length may be out of date, and must not cut the scan of another stack short.
        Position::new(spilled, Span::sized(current.alternate.get().start, 0))
    }
}

/// Asks the thread to suspend itself when it next gets the signal.
pub(super) fn request(thread: &Thread) {
    UNANSWERED.fetch_add(1, AcqRel);
    thread.request.store(thread.tid.get(), Release);
}

pub(super) fn is_requested(thread: &Thread) -> bool {
    thread.request.load(Acquire) != 0
}

/// Takes the request back, and says whether that came before the thread's handler.
pub(super) fn withdraw(thread: &Thread) -> bool {
    let is_taken = take_request(thread, thread.tid.get());
    if is_taken {
        count_answer();
    }
    is_taken
}

/// How many threads have yet to answer. Once it is zero, the positions of all can be read.
pub(super) fn unanswered() -> u32 {
    UNANSWERED.load(Acquire)
}

/// Sleeps until all have answered, for at most `timeout`. May return early.
pub(super) fn await_answers(timeout: Duration) {
    let unanswered = unanswered();
    if unanswered > 0 {
        sync::wait(&UNANSWERED, unanswered, Some(timeout));
    }
}

pub(super) fn resume_all() {
    EPOCH.fetch_add(1, Release);
    sync::wake(&EPOCH, i32::MAX);
}

fn take_request(thread: &Thread, tid: Tid) -> bool {
    thread.request.compare_exchange(tid, 0, AcqRel, Relaxed).is_ok()
}

fn count_answer() {
    if UNANSWERED.fetch_sub(1, AcqRel) == 1 {
        sync::wake(&UNANSWERED, 1);
    }
}

/// Takes a request that is addressed to the calling thread, and returns the record that held it.
fn take_own_request() -> Option<&'static Thread> {
    let tid = process::tid();
    match Thread::current() {
        Some(own) if own.state.get() == State::Running => take_request(own, tid).then_some(own),
        _ => Thread::all().find(|thread| take_request(thread, tid)),
    }
}

extern "C" fn on_suspend(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    keeping_errno(|| {
        // SAFETY: these are a handler's arguments.
        let interruption = unsafe {
            if signal::forward_to_glibc(signal, info, context) {
                return;
            }
            Interruption::new(context)
        };
        if let Some(current) = Thread::current() {
            current.alternate.set(interruption.alternate);
        }
        if parking::wait_if_asked(signal) {
            return;
        }
        let Some(thread) = take_own_request() else { return };
        // The kernel has put the interrupted registers on the stack, above this frame.
        spill_registers(|spilled| {
            let epoch = EPOCH.load(Acquire);
            thread.position.set(Some(Position::in_handler(spilled, interruption)));
            count_answer();
            while EPOCH.load(Acquire) == epoch {
                sync::wait(&EPOCH, epoch, None);
            }
        });
    });
}

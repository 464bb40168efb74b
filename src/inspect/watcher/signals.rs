//! Reports that a signal sets off: `SIGTERM`, `SIGINT`, and the command's request.
//!
//! The report is made in the handler, so the process needs no thread of ours. If the signal has
//! interrupted the collector, a timer sends it again a moment later.
//!
//! For `SIGTERM` and `SIGINT`, our handler stands in for the program's action, and carries that out
//! once the report is sent. The preload library hides this from the program, with [`unwrapped`].

use core::ffi::{c_int, c_void};
use core::sync::atomic::{AtomicI32, Ordering::Relaxed};
use core::time::Duration;

use super::{Occasion, WATCHER, send_report};
use crate::collect::{self, attach, initiator};
use crate::inspect::caller::Caller;
use crate::os::actions::{self, Action, Info, Timer};
use crate::os::signal::{self, Blocked};
use crate::os::{Lock, keeping_errno, loader_lock, process, sync};
use crate::threads::Thread;

const ENDINGS: [c_int; 2] = [libc::SIGTERM, libc::SIGINT];
const DELAY: Duration = Duration::from_millis(1);
/// After so many delays, a signal takes its course with no report.
const MOST_DELAYS: u32 = 5000;

/// A signal that came at a bad moment.
struct Postponed {
    info: Info,
    delays: u32,
    timer: Timer,
}

#[derive(Default)]
struct Slot {
    /// What the program believes the action to be.
    action: Action,
    postponed: Option<Postponed>,
}

/// One slot for each of the [`ENDINGS`], and one for requests. Taken only with signals blocked.
static SLOTS: Lock<Option<[Slot; 3]>> = Lock::new(None);
/// The process that the slots belong to. The child of a `vfork` shares them, and must leave them alone.
static OWNER: AtomicI32 = AtomicI32::new(0);

fn with_slot<T>(signal: c_int, work: impl FnOnce(&mut Slot) -> T) -> T {
    let index = ENDINGS.iter().position(|&ending| ending == signal).unwrap_or(ENDINGS.len());
    let _blocked = Blocked::all_but(signal::for_stopping());
    work(&mut SLOTS.lock().get_or_insert_default()[index])
}

fn is_owner() -> bool {
    OWNER.load(Relaxed) == process::pid()
}

/// May call `malloc`.
pub(super) fn start() {
    extern "C" fn nothing() {}
    extern "C" fn in_child() {
        let _blocked = Blocked::all_but(signal::for_stopping());
        // SAFETY: this is the child's only thread. An action is valid even if it is half written.
        unsafe { SLOTS.break_open() };
        OWNER.store(process::pid(), Relaxed);
        // A child inherits no timers.
        for slot in SLOTS.lock().iter_mut().flatten() {
            slot.postponed = None;
        }
    }
    OWNER.store(process::pid(), Relaxed);
    process::at_fork(nothing, nothing, in_child);
    for signal in ENDINGS {
        with_slot(signal, |slot| slot.wrap(signal));
    }
    listen_for_requests();
}

/// Call again whenever glibc may have taken the signal back.
pub fn listen_for_requests() {
    if is_owner() {
        actions::catch_request(on_request);
    }
}

impl Slot {
    /// Puts our handler in place of the action that the kernel has.
    fn wrap(&mut self, signal: c_int) {
        self.action = Action::of(signal);
        // A handler that asks for the alternate stack may have no room for a report on either stack.
        if !self.action.ignores() && !self.action.wants_alternate_stack() {
            self.action.with_handler(on_ending).install(signal);
        }
    }

    /// Gives the kernel the program's action, unless something has replaced our handler. Says whether it did.
    fn unwrap(&self, signal: c_int) -> bool {
        let is_wrapped = Action::of(signal).has_handler(on_ending);
        if is_wrapped {
            self.action.install(signal);
        }
        is_wrapped
    }
}

/// Runs a function of libc's that reads or changes the action for `signal`, as if our handler were not there.
#[cfg_attr(not(feature = "malloc"), allow(dead_code))]
pub fn unwrapped<T>(signal: c_int, call: impl FnOnce() -> T) -> T {
    if WATCHER.get().is_none() || !ENDINGS.contains(&signal) {
        return call();
    }
    with_slot(signal, |slot| {
        slot.unwrap(signal);
        let result = call();
        if is_owner() {
            keeping_errno(|| slot.wrap(signal));
            // An old libpthread has started by now.
            listen_for_requests();
        }
        result
    })
}

extern "C-unwind" fn on_request(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    keeping_errno(|| {
        // SAFETY: these are a handler's arguments.
        if unsafe { actions::forward_to_glibc(signal, info, context) } {
            return;
        }
        // SAFETY: the kernel passes a valid record.
        let info = Info(unsafe { *info });
        if WATCHER.get().is_some_and(|watcher| watcher.token == info.value()) && is_owner() {
            report_or_postpone(signal, info, Occasion::Request, context);
        }
    });
}

extern "C-unwind" fn on_ending(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    // A handler that has replaced ours may pass the signal on to it, with no more than its number.
    let is_installed = keeping_errno(|| Action::of(signal).has_handler(on_ending));
    if is_installed && is_owner() {
        // SAFETY: the kernel passes a valid record, which is ours to change.
        unsafe {
            match keeping_errno(|| report_or_postpone(signal, Info(*info), Occasion::Signal, context)) {
                Some(Info(first)) => *info = first,
                None => return,
            }
        }
    }
    let action = keeping_errno(|| {
        with_slot(signal, |slot| {
            let action = slot.action;
            if action.is_default() && slot.unwrap(signal) {
                // It is blocked until `with_slot` or this handler returns.
                actions::raise(signal);
            } else if action.is_for_one_use() && is_installed && is_owner() {
                Action::default().install(signal);
                slot.wrap(signal);
            }
            action
        })
    });
    // SAFETY: these are a handler's arguments.
    unsafe { action.call(signal, info, context) };
}

/// Returns what is known of the signal as it first came, or nothing if it will come again.
fn report_or_postpone(signal: c_int, info: Info, occasion: Occasion, context: *mut c_void) -> Option<Info> {
    let _blocked = Blocked::all_but(signal::for_stopping());
    let (info, delays) = match with_slot(signal, |slot| slot.postponed.take()) {
        Some(Postponed { info, delays, timer }) => {
            timer.delete();
            (info, delays)
        }
        None => (info, 0),
    };
    // `raise` must not return before the signal has been dealt with, so then we can only wait.
    let waits = if info.is_from_this_process() { MOST_DELAYS } else { 0 };
    if await_safe_point(waits, context) {
        report_from_handler(occasion, context);
    } else if waits == 0
        && delays < MOST_DELAYS
        && let Ok(timer) = Timer::start(signal, info.value(), DELAY)
    {
        with_slot(signal, |slot| slot.postponed = Some(Postponed { info, delays: delays + 1, timer }));
        return None;
    }
    Some(info)
}

/// Whether the interrupted code is clear of all that a report needs. A lock that is free at any
/// moment is not this thread's.
fn await_safe_point(waits: u32, context: *mut c_void) -> bool {
    const SPINS: u32 = 1000;
    for _ in 0..=waits {
        if collect::is_locked_by_caller() || loader_lock::is_held_by_caller() {
            return false;
        }
        let is_free = |test: fn() -> bool| (0..SPINS).any(|_| test());
        if is_free(initiator::is_unlocked) && is_free(loader_lock::is_unlocked) {
            // A report first finishes the collection under way, which takes this thread's cursors.
            // SAFETY: the context is a handler's.
            return waits > 0 || !collect::lock().is_mid_cycle() || unsafe { actions::is_in_system_call(context) };
        }
        if waits > 0 {
            sync::sleep(DELAY);
        }
    }
    false
}

/// The thread may be one that the collector does not know, or that has promised to leave the heap
/// alone. It is the same afterwards.
fn report_from_handler(occasion: Occasion, context: *mut c_void) {
    let is_known = Thread::current().is_some();
    attach::active(|| send_report(occasion, &Caller::interrupted(context)));
    if !is_known {
        attach::detach();
    }
}

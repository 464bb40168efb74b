//! Stopping the world by signal, and starting it again.
//!
//! The collector puts a request in each thread's record and signals it. Whoever takes the request
//! out counts it as answered: the thread's handler, or the collector if the thread has vanished.
//! So a late, repeated or stray signal finds no request and does nothing.

use core::ffi::{c_int, c_void};
use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicI32, AtomicU32};
use core::time::Duration;

use super::{Registry, State, Thread, bystanders};
use crate::containers::Buffer;
use crate::heap::Heap;
use crate::os::print::{Printable, report};
use crate::os::process::{self, Tid};
use crate::os::stack::{Position, spill_registers};
use crate::os::{Errno, keeping_errno, procfs, signal, sync};
use crate::variant::VARIANT;

/// As `malloc` we serve threads that never register, and programs that own every other signal.
const STOPS_EVERYONE: bool = VARIANT.stops_every_thread;
const PATIENCE: Duration = Duration::from_secs(5);

static SUSPEND: AtomicI32 = AtomicI32::new(if STOPS_EVERYONE { signal::RESERVED } else { libc::SIGPWR });
static RESTART: AtomicI32 = AtomicI32::new(libc::SIGXCPU);
static HANDLERS_ARE_SET: AtomicBool = AtomicBool::new(false);

static UNANSWERED: AtomicU32 = AtomicU32::new(0);
/// Counts restarts.
static EPOCH: AtomicU32 = AtomicU32::new(0);

pub fn suspend_signal() -> c_int {
    SUSPEND.load(Relaxed)
}

pub fn restart_signal() -> c_int {
    RESTART.load(Relaxed)
}

/// Has no effect once a thread is registered, or where every thread is stopped.
pub fn choose_signals(suspend: Option<c_int>, restart: Option<c_int>) {
    if !STOPS_EVERYONE && Thread::all().next().is_none() {
        suspend.inspect(|&signal| SUSPEND.store(signal, Relaxed));
        restart.inspect(|&signal| RESTART.store(signal, Relaxed));
    }
}

/// Whether a restart comes by futex and not by signal.
fn restarts_by_futex() -> bool {
    STOPS_EVERYONE || suspend_signal() == restart_signal()
}

fn take_request(thread: &Thread, tid: Tid) -> bool {
    thread.request.compare_exchange(tid, 0, AcqRel, Relaxed).is_ok()
}

fn count_answer() {
    if UNANSWERED.fetch_sub(1, AcqRel) == 1 {
        sync::wake(&UNANSWERED, 1);
    }
}

extern "C" fn on_suspend(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
    keeping_errno(|| {
        // SAFETY: these are a handler's arguments.
        if unsafe { signal::forward_to_glibc(signal, info, context) } {
            return;
        }
        let tid = process::tid();
        let mut records = Thread::current().into_iter().chain(Thread::all());
        let Some(thread) = records.find(|thread| take_request(thread, tid)) else { return };
        // The kernel has put the interrupted registers on the stack, above this frame.
        spill_registers(|spilled| {
            let epoch = EPOCH.load(Acquire);
            thread.position.set(Some(Position::new(spilled)));
            count_answer();
            loop {
                if restarts_by_futex() {
                    sync::wait(&EPOCH, epoch, None);
                } else {
                    signal::consume(restart_signal());
                }
                if EPOCH.load(Acquire) != epoch {
                    break;
                }
            }
        });
    });
}

/// For a restart signal that comes after its thread has seen the new epoch.
extern "C" fn on_late_restart(_: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {}

fn set_handlers() {
    if !HANDLERS_ARE_SET.swap(true, Relaxed) || STOPS_EVERYONE {
        if !restarts_by_futex() {
            signal::catch(restart_signal(), on_late_restart);
        }
        signal::catch(suspend_signal(), on_suspend);
    }
}

impl Registry {
    /// The threads that a stop has to signal.
    pub fn others(&self) -> impl Iterator<Item = &'static Thread> + use<> {
        self.iter().filter(|thread| matches!(thread.state.get(), State::Running | State::Guest) && !thread.is_current())
    }

    /// Stops every thread but the caller. Fails, with none stopped, only as `malloc`.
    pub fn stop_world(&mut self, heap: &mut Heap) -> Option<()> {
        bystanders::hold(true);
        let stopped = self.stop_until_none_is_left(heap);
        if stopped.is_none() {
            self.start_world(heap);
        }
        stopped
    }

    fn stop_until_none_is_left(&mut self, heap: &mut Heap) -> Option<()> {
        // A thread may start another just before it stops.
        while self.stop_known(heap).map(|()| STOPS_EVERYONE && !process::never_threaded())? && self.admit_guests()? {}
        Some(())
    }

    /// Makes records for threads that have none, and says whether there were any.
    fn admit_guests(&mut self) -> Option<bool> {
        let (mut known, mut found) = (Buffer::new(), Some(false));
        let has_tid = |thread: &&Thread| thread.is_present() || thread.state.get() == State::Guest;
        let tids = self.iter().filter(has_tid).map(|thread| thread.tid.get());
        tids.chain(bystanders::tids()).chain([process::tid()]).try_for_each(|tid| known.push(tid).ok())?;
        known.sort_unstable();
        procfs::for_each_thread(|tid| {
            if known.binary_search(&tid).is_err() && !procfs::is_inert(tid) {
                found =
                    found.and_then(|_| self.new_record(State::Guest)).map(|guest| guest.tid.set(tid)).and(Some(true));
            }
        })?;
        found
    }

    fn stop_known(&mut self, heap: &mut Heap) -> Option<()> {
        for (index, thread) in self.others().filter(|thread| thread.position.get().is_none()).enumerate() {
            if index == 0 {
                set_handlers();
            }
            UNANSWERED.fetch_add(1, AcqRel);
            thread.request.store(thread.tid.get(), Release);
            if signal::send(thread.tid.get(), suspend_signal()) == Err(Errno::ESRCH) {
                self.withdraw(heap, thread, true);
            }
        }
        let (mut waited, mut has_reported) = (Duration::ZERO, false);
        while let unanswered @ 1.. = UNANSWERED.load(Acquire) {
            let timeout = waited.clamp(Duration::from_millis(1), Duration::from_millis(250));
            if sync::wait(&UNANSWERED, unanswered, Some(timeout)) {
                continue;
            }
            waited += timeout;
            let is_overdue = waited > PATIENCE && !core::mem::replace(&mut has_reported, true);
            self.others()
                .filter(|thread| thread.request.load(Acquire) != 0)
                .for_each(|late| self.chase(heap, late, is_overdue));
        }
        (!STOPS_EVERYONE || !has_reported).then_some(())
    }

    fn chase(&mut self, heap: &mut Heap, late: &Thread, is_overdue: bool) {
        let (tid, signal) = (late.tid.get(), suspend_signal());
        // Again, in case the signal could not be queued, or the program has waited for it.
        if signal::send(tid, signal) == Err(Errno::ESRCH) || procfs::is_inert(tid) {
            self.withdraw(heap, late, true);
        } else if is_overdue {
            let name = procfs::thread_name(tid);
            let outcome = if STOPS_EVERYONE { "this collection is skipped" } else { "still waiting" };
            report!(
                "thread {tid} ({}) has not answered signal {signal} in {PATIENCE:?}: does it block or catch it? ({outcome})",
                Printable(name.as_c_str().to_bytes()),
            );
            if STOPS_EVERYONE {
                self.withdraw(heap, late, false);
            }
        }
    }

    fn withdraw(&mut self, heap: &mut Heap, thread: &Thread, is_gone: bool) {
        if take_request(thread, thread.tid.get()) {
            count_answer();
            if is_gone {
                self.forget(heap, thread);
            }
        }
    }

    pub fn start_world(&mut self, heap: &mut Heap) {
        EPOCH.fetch_add(1, Release);
        let mut any_stopped = false;
        for thread in self.others() {
            let was_stopped = thread.position.take().is_some();
            any_stopped |= was_stopped;
            if was_stopped && !restarts_by_futex() {
                // It cannot have gone: it is in our handler.
                while signal::send(thread.tid.get(), restart_signal()) == Err(Errno::EAGAIN) {
                    sync::yield_now();
                }
            }
            if thread.state.get() == State::Guest {
                self.forget(heap, thread);
            }
        }
        if any_stopped && restarts_by_futex() {
            sync::wake(&EPOCH, i32::MAX);
        }
        bystanders::hold(false);
    }
}

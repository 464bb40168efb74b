//! Stopping the world, and starting it again.
//!
//! A thread with its signals blocked cannot answer, and may be waiting for us: for the loader's
//! lock, or for a lock that a suspended thread holds. So a stop that gets no further gives way in
//! three steps. It lets go of the loader's lock; it restarts the world and begins again; and at
//! last it fails, so that its caller lets go of the collector's lock too.

use core::time::Duration;

use super::{Registry, State, Thread, own_threads, suspend};
use crate::containers::Buffer;
use crate::heap::Heap;
use crate::os::loader::Modules;
use crate::os::loader_lock::LoaderBusy;
use crate::os::print::{Printable, report};
use crate::os::procfs::{self, Task};
use crate::os::sandbox::Filter;
use crate::os::{Errno, OutOfMemory, identity, process, signal, sync};
use crate::variant::VARIANT;

/// With no answer for this long, the loader's lock is released.
const GRACE: Duration = Duration::from_millis(1);
/// With no answer for this long, the world is restarted. It doubles with each try.
const FIRST_PATIENCE: Duration = Duration::from_millis(50);
/// After this long in all, the stop fails.
const LAST_PATIENCE: Duration = Duration::from_secs(5);
/// How long to wait for the loader's lock after releasing it. A suspended thread may have it.
const LOADER_PATIENCE: Duration = Duration::from_millis(5);
/// How often the threads are listed again, in one try, because the list seems to lack some.
const MOST_SHORT_LISTINGS: u32 = 100;

/// What a look at the threads of the process has shown.
enum Listing {
    AllKnown,
    FoundMore,
    /// A listing ends early if the thread that it has reached ends just then.
    Short,
}

/// Why the world could not be stopped. No thread is left suspended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StopError {
    /// Some thread has not answered.
    Unanswered,
    LoaderBusy,
    OutOfMemory,
    /// The caller is the child of a `vfork`, and the threads are another process's.
    OtherProcess,
    CannotSignal(Errno),
    CannotListThreads(Errno),
}

impl From<LoaderBusy> for StopError {
    fn from(_: LoaderBusy) -> StopError {
        StopError::LoaderBusy
    }
}

impl From<OutOfMemory> for StopError {
    fn from(_: OutOfMemory) -> StopError {
        StopError::OutOfMemory
    }
}

impl StopError {
    /// Whether a collection that must happen should try again, once it has released its locks.
    /// As `malloc` we do not wait for ever on threads that never agreed to answer.
    pub fn is_worth_retrying(self) -> bool {
        self == StopError::LoaderBusy || (self == StopError::Unanswered && !VARIANT.stops_every_thread)
    }
}

impl Registry {
    /// The threads that a stop has to signal.
    pub fn others(&self) -> impl Iterator<Item = &'static Thread> + use<> {
        let is_active = |thread: &Thread| matches!(thread.state.get(), State::Running | State::Unregistered);
        self.iter().filter(move |thread| is_active(thread) && !thread.is_current())
    }

    /// Stops every thread but the caller. After a failure, `modules` may no longer be locked.
    pub fn stop_world(&mut self, heap: &mut Heap, modules: Option<&Modules>) -> Result<(), StopError> {
        if identity::is_borrowing_memory() {
            return Err(StopError::OtherProcess);
        }
        // What follows, to the end of the collection, chooses its system calls by this.
        Filter::current();
        let start = sync::now();
        let mut patience = FIRST_PATIENCE;
        loop {
            relock(modules)?;
            let Err(error) = self.try_to_stop(heap, modules, patience) else { return Ok(()) };
            let time_left = LAST_PATIENCE.saturating_sub(sync::now() - start);
            let gives_up = time_left.is_zero() || !matches!(error, StopError::Unanswered | StopError::LoaderBusy);
            if gives_up {
                self.report(error);
            }
            self.withdraw_requests();
            self.start_world(heap);
            if gives_up {
                return Err(error);
            }
            match modules {
                Some(modules) => modules.hold.stand_aside(GRACE),
                None => sync::sleep(GRACE),
            }
            patience = (patience * 2).min(time_left);
        }
    }

    fn try_to_stop(&mut self, heap: &mut Heap, modules: Option<&Modules>, patience: Duration) -> Result<(), StopError> {
        own_threads::begin_stop();
        let mut short_listings = 0;
        loop {
            self.signal_others(heap)?;
            self.await_others(heap, modules, patience)?;
            // A thread may start another just before it stops.
            let must_list = VARIANT.stops_every_thread && !process::never_threaded();
            match if must_list { self.record_unregistered()? } else { Listing::AllKnown } {
                Listing::AllKnown => return Ok(relock(modules)?),
                Listing::FoundMore => {}
                Listing::Short if short_listings < MOST_SHORT_LISTINGS => short_listings += 1,
                Listing::Short => return Err(StopError::Unanswered),
            }
        }
    }

    fn signal_others(&mut self, heap: &mut Heap) -> Result<(), StopError> {
        let is_running = |thread: &&Thread| thread.position.get().is_none();
        for thread in self.others().filter(is_running) {
            suspend::request(thread);
        }
        self.signal_requested(heap)
    }

    fn requested(&self) -> impl Iterator<Item = &'static Thread> + use<> {
        self.others().filter(|thread| suspend::is_requested(thread))
    }

    fn signal_requested(&mut self, heap: &mut Heap) -> Result<(), StopError> {
        if suspend::unanswered() > 0 {
            self.signal.renew().map_err(StopError::CannotSignal)?;
        }
        for thread in self.requested() {
            match signal::send(thread.tid.get(), signal::for_stopping()) {
                // If the queue of signals is full, a later try will do.
                Ok(()) | Err(Errno::EAGAIN) => {}
                Err(Errno::ESRCH) => self.forget_vanished(heap, thread),
                Err(error) => return Err(StopError::CannotSignal(error)),
            }
        }
        Ok(())
    }

    /// Waits for every answer, and fails if none at all comes for `patience`.
    fn await_others(
        &mut self,
        heap: &mut Heap,
        modules: Option<&Modules>,
        patience: Duration,
    ) -> Result<(), StopError> {
        let mut quiet = Duration::ZERO;
        while let before @ 1.. = suspend::unanswered() {
            let timeout = quiet.clamp(GRACE, FIRST_PATIENCE);
            suspend::await_answers(timeout);
            if suspend::unanswered() < before {
                quiet = Duration::ZERO;
                continue;
            }
            quiet += timeout;
            if quiet > patience {
                return Err(StopError::Unanswered);
            }
            if let Some(modules) = modules {
                modules.hold.unlock();
            }
            // Most late threads only lack a processor, and looking into them takes one.
            if quiet >= 8 * GRACE {
                self.forget_those_gone(heap);
                // Again, in case the signal could not be queued, or someone else has taken it.
                self.signal_requested(heap)?;
            }
        }
        Ok(())
    }

    /// Drops the records of late threads that no longer exist, though their ids do.
    fn forget_those_gone(&mut self, heap: &mut Heap) {
        for late in self.requested() {
            let tid = late.tid.get();
            // Records share an id after a fork that ran no handlers, and the true one has answered.
            let has_answered = |other: &Thread| other.tid.get() == tid && !suspend::is_requested(other);
            let is_duplicate = tid == process::tid() || self.others().any(has_answered);
            if (is_duplicate && tid == process::pid()) || Task::find(tid).is_some_and(Task::is_inert) {
                self.forget_vanished(heap, late);
            }
        }
    }

    fn forget_vanished(&mut self, heap: &mut Heap, thread: &Thread) {
        if suspend::withdraw(thread) {
            self.forget(heap, thread);
        }
    }

    fn withdraw_requests(&mut self) {
        for thread in self.requested() {
            suspend::withdraw(thread);
        }
        // A handler that has taken its request is about to answer.
        while suspend::unanswered() > 0 {
            suspend::await_answers(GRACE);
        }
    }

    /// Makes records for threads that have none.
    fn record_unregistered(&mut self) -> Result<Listing, StopError> {
        let mut known = Buffer::new();
        for thread in self.iter().filter(|thread| thread.is_present() || thread.state.get() == State::Unregistered) {
            known.push(thread.tid.get())?;
        }
        for tid in own_threads::tids().chain([process::tid()]) {
            known.push(tid)?;
        }
        known.sort_unstable();
        let mut listed = 0;
        let mut found = Ok(false);
        let listing = procfs::for_each_task(|task| {
            listed += 1;
            if found.is_ok() && known.binary_search(&task.tid).is_err() && !task.is_inert() {
                match self.new_record(State::Unregistered) {
                    Ok(thread) => {
                        thread.tid.set(task.tid);
                        found = Ok(true);
                    }
                    Err(error) => found = Err(error),
                }
            }
        });
        listing.map_err(StopError::CannotListThreads)?;
        if found? {
            return Ok(Listing::FoundMore);
        }
        let count = procfs::thread_count().ok_or(StopError::CannotListThreads(Errno::EIO))?;
        Ok(if listed < count { Listing::Short } else { Listing::AllKnown })
    }

    /// Says why a stop has failed: once for each thread that is late, and once for any other cause.
    fn report(&mut self, error: StopError) {
        let (what, cause) = match error {
            StopError::CannotSignal(cause) => ("signal the other threads", cause),
            StopError::CannotListThreads(cause) => ("list the threads in /proc", cause),
            StopError::Unanswered => return self.report_late_threads(),
            _ => return,
        };
        if !core::mem::replace(&mut self.has_reported_failure, true) {
            report!("no memory is reclaimed while the collector cannot {what} ({})", cause.desc());
        }
    }

    fn report_late_threads(&self) {
        for late in self.requested().filter(|late| !late.is_reported.get()) {
            late.is_reported.set(true);
            let tid = late.tid.get();
            let outcome =
                if VARIANT.stops_every_thread { "this collection is skipped" } else { "collections wait for it" };
            report!(
                "thread {tid} ({}) has not answered signal {} in {LAST_PATIENCE:?}: does it block or catch it? ({outcome})",
                Printable(procfs::thread_name(tid).as_c_str().to_bytes()),
                signal::for_stopping(),
            );
        }
    }

    pub fn start_world(&mut self, heap: &mut Heap) {
        let mut is_any_suspended = false;
        for thread in self.others() {
            is_any_suspended |= thread.position.take().is_some();
            if thread.state.get() == State::Unregistered {
                self.forget(heap, thread);
            }
        }
        if is_any_suspended {
            suspend::resume_all();
        }
        own_threads::end_stop();
    }
}

fn relock(modules: Option<&Modules>) -> Result<(), LoaderBusy> {
    match modules {
        Some(modules) => modules.hold.lock_within(LOADER_PATIENCE),
        None => Ok(()),
    }
}

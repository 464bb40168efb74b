//! Threads becoming known, and being forgotten.

use super::suspend::Claim;
use super::{State, Thread};
use crate::heap::Heap;
use crate::os::glibc::{self, Descriptor};
use crate::os::sandbox::Filter;
use crate::os::stack::Position;
use crate::os::{OutOfMemory, arch, identity, process, procfs, signal};

/// So many unused records keep their memory, for a program that starts and ends threads all the time.
const WARM_RECORDS: usize = 16;

/// The right to change the records of threads. There is one, behind the collector's lock.
pub struct Registry {
    pub(super) signal: Claim,
    /// Whether the user has been told that the world cannot be stopped.
    pub(super) has_reported_failure: bool,
    /// How many seccomp filters the second thread had, if there has been one and it could tell.
    filters_when_threaded: Option<u32>,
}

impl Registry {
    pub const fn new() -> Registry {
        Registry { signal: Claim::new(), has_reported_failure: false, filters_when_threaded: None }
    }

    /// Every record in use.
    pub fn iter(&self) -> impl Iterator<Item = &'static Thread> + use<> {
        Thread::all().filter(|thread| thread.state.get() != State::Unused)
    }

    pub(super) fn new_record(&mut self, state: State) -> Result<&'static Thread, OutOfMemory> {
        let thread = match Thread::all().find(|thread| thread.state.get() == State::Unused) {
            Some(unused) => unused,
            None => Thread::create()?,
        };
        thread.state.set(state);
        Ok(thread)
    }

    /// Makes a record for a thread about to be created, which holds its routine and argument.
    pub fn expect(&mut self, start: [usize; 2]) -> Result<&'static Thread, OutOfMemory> {
        let thread = self.new_record(State::Starting)?;
        thread.start.set(start);
        Ok(thread)
    }

    /// Registers the caller, which is not registered, in the record made for it if there is one.
    pub fn register(
        &mut self,
        heap: &mut Heap,
        expected: Option<&'static Thread>,
    ) -> Result<&'static Thread, OutOfMemory> {
        // The child of a `vfork` acts for the thread that made it.
        let tid = if identity::is_borrowing_memory() { glibc::recorded_tid() } else { process::tid() };
        let pointer = arch::thread_pointer();
        // A destructor may use the heap after ours has run for the last time, and the result must still be kept.
        let is_callers_result = |old: &Thread| old.state.get() == State::Ended && old.tid.get() == tid;
        // Whoever else had either name before is gone, whether or not it said so.
        for old in self.iter().filter(|old| !is_callers_result(old)) {
            if old.pointer.get() == pointer || (old.tid.get() == tid && old.is_present()) {
                self.forget(heap, old);
            }
        }
        self.signal.stake();
        if self.filters_when_threaded.is_none() && tid != process::pid() && Filter::latest() != Filter::Strict {
            self.filters_when_threaded = procfs::status().ok().map(|status| status.filters);
        }
        let thread = match expected {
            Some(expected) => expected,
            None => self.new_record(State::Starting)?,
        };
        let descriptor = Descriptor::current();
        let stack = descriptor.and_then(Descriptor::stack);
        thread.tid.set(tid);
        thread.pointer.set(pointer);
        thread.descriptor.set(descriptor);
        thread.stack.set(stack.unwrap_or_default());
        thread.is_main.set(stack.is_none() && (tid == process::pid() || identity::is_borrowing_memory()));
        thread.start.set([0; 2]);
        signal::unblock(signal::for_stopping());
        thread.enter(State::Running);
        Ok(thread)
    }

    /// Whether the collector may start a thread that no one has asked for. A sandbox may kill for
    /// that, unless the program has started one under the same filters.
    pub fn may_add_threads(&self) -> bool {
        let are_filters_the_same = |filters| procfs::status().is_ok_and(|status| status.filters == filters);
        Filter::current().allows_optional_calls() || self.filters_when_threaded.is_some_and(are_filters_the_same)
    }

    /// The caller promises to leave the heap alone, and its stack from `position` up unchanged.
    pub fn block(&mut self, current: &Thread, position: Position) {
        current.position.set(Some(position));
        current.enter(State::Blocking);
    }

    pub fn unblock(&mut self, current: &Thread) {
        current.position.set(None);
        current.enter(State::Running);
    }

    /// Drops the record of the caller, or of a thread that is gone.
    pub fn forget(&mut self, heap: &mut Heap, thread: &Thread) {
        heap.retire(&thread.mutator);
        if thread.is_current() {
            thread.enter(State::Unused);
        }
        thread.reset();
        if Thread::all().filter(|record| record.state.get() == State::Unused).nth(WARM_RECORDS).is_some() {
            // SAFETY: it is retired, and its thread is gone or has no record any more.
            unsafe { thread.mutator.discard() };
        }
    }

    /// The caller is exiting. Its result stays alive for as long as it can be joined.
    pub fn end(&mut self, heap: &mut Heap, current: &Thread) {
        let Some(descriptor) = current.descriptor.get() else { return self.forget(heap, current) };
        heap.retire(&current.mutator);
        current.remains.set(Some(descriptor.remains()));
        current.position.set(None);
        current.enter(State::Ended);
    }

    /// Drops the results that no one can ask for any more.
    pub fn forget_joined(&mut self, heap: &mut Heap) {
        for thread in self.iter().filter(|thread| thread.state.get() == State::Ended) {
            if thread.remains.get().is_none_or(|remains| !remains.awaits_join()) {
                self.forget(heap, thread);
            }
        }
    }

    /// Drops the result of the thread with this `pthread_t`, if it has ended.
    pub fn forget_result(&mut self, heap: &mut Heap, pointer: usize) {
        for thread in self.iter() {
            if thread.state.get() == State::Ended && thread.pointer.get() == pointer {
                self.forget(heap, thread);
            }
        }
    }

    /// In the child of a fork, where only the thread that forked is left, with the process's id.
    ///
    /// If the fork ran no handlers, the caller may be a thread that the child has started since.
    /// Then every record gets that id, and the next stop sees which one answers.
    pub fn keep_forking_thread(&mut self, heap: &mut Heap) {
        let pid = process::pid();
        let has_caller_forked = process::tid() == pid;
        for thread in self.iter() {
            if thread.is_current() || (thread.is_present() && !has_caller_forked) {
                thread.tid.set(pid);
            } else if has_caller_forked {
                self.forget(heap, thread);
            }
        }
    }
}

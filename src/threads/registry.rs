//! Threads becoming known, and being forgotten.

use super::{State, Thread, stop};
use crate::heap::Heap;
use crate::os::glibc::Descriptor;
use crate::os::stack::Position;
use crate::os::{arch, process, signal};

/// The right to change the records of threads. There is one, behind the collector's lock.
pub struct Registry(());

impl Registry {
    pub const fn new() -> Registry {
        Registry(())
    }

    /// Every record in use.
    pub fn iter(&self) -> impl Iterator<Item = &'static Thread> + use<> {
        Thread::all().filter(|thread| thread.state.get() != State::Unused)
    }

    pub(super) fn new_record(&mut self, state: State) -> Option<&'static Thread> {
        let thread = Thread::all().find(|thread| thread.state.get() == State::Unused).or_else(Thread::create)?;
        thread.state.set(state);
        Some(thread)
    }

    /// Makes a record for a thread about to be created, whose parcel starts with `words`.
    pub fn expect(&mut self, words: [usize; 2]) -> Option<&'static Thread> {
        let thread = self.new_record(State::Starting)?;
        thread.parcel.set(Some(core::array::from_fn(|index| words[index % 2])));
        Some(thread)
    }

    /// Registers the caller, which is not registered, in the record made for it if there is one.
    pub fn register(&mut self, heap: &mut Heap, expected: Option<&'static Thread>) -> Option<&'static Thread> {
        let (tid, pointer) = (process::tid(), arch::thread_pointer());
        // Whoever had either name before is gone, whether or not it said so.
        for old in self.iter().filter(|old| old.pointer.get() == pointer || (old.tid.get() == tid && old.is_present()))
        {
            self.forget(heap, old);
        }
        let thread = expected.or_else(|| self.new_record(State::Starting))?;
        thread.tid.set(tid);
        thread.pointer.set(pointer);
        thread.descriptor.set(Descriptor::current(tid));
        thread.parcel.set(None);
        signal::unblock(stop::suspend_signal());
        thread.enter(State::Running);
        Some(thread)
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
    }

    /// The caller is exiting. If it can be joined, its result stays alive until then.
    pub fn end(&mut self, heap: &mut Heap, current: &Thread) {
        let Some(descriptor) = current.descriptor.get().filter(|descriptor| !descriptor.is_detached()) else {
            return self.forget(heap, current);
        };
        heap.retire(&current.mutator);
        current.parcel.set(Some(descriptor.tail()));
        current.position.set(None);
        current.enter(State::Ended);
    }

    /// Drops the results that no one can ask for any more: of those joined, and of `detached`.
    pub fn forget_ended(&mut self, heap: &mut Heap, detached: Option<usize>) {
        for thread in self.iter().filter(|thread| thread.state.get() == State::Ended) {
            let awaits_join =
                || thread.descriptor.get().is_some_and(|descriptor| descriptor.awaits_join(thread.tid.get()));
            if detached.map_or_else(|| !awaits_join(), |pointer| pointer == thread.pointer.get()) {
                self.forget(heap, thread);
            }
        }
    }

    /// In the child of a fork, where only the caller is left.
    pub fn keep_only_current(&mut self, heap: &mut Heap) {
        for thread in self.iter() {
            if thread.is_current() {
                thread.tid.set(process::tid());
            } else {
                self.forget(heap, thread);
            }
        }
    }
}

//! What the collector keeps for one thread.

use core::cell::{Cell, UnsafeCell};
use core::sync::atomic::Ordering::{Acquire, Release};
use core::sync::atomic::{AtomicI32, AtomicPtr, AtomicU32, AtomicUsize};

use super::landmark::Landmark;
use super::sampler::Sampler;
use crate::containers::Buffer;
use crate::heap::Mutator;
use crate::os::arch::ThreadWord;
use crate::os::glibc::{Descriptor, Remains};
use crate::os::process::Tid;
use crate::os::stack::{self, Position};
use crate::os::{Mapping, OutOfMemory, Unknown};
use crate::span::Span;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    /// The record awaits reuse.
    #[default]
    Unused,
    /// It is being created, and only its argument is known.
    Starting,
    /// It may use the heap, so a collection stops it.
    Running,
    /// It has promised to leave the heap alone, so a collection need not stop it.
    Blocking,
    /// It never registered, and has a record only while the world is stopped.
    Unregistered,
    /// It has ended, and only its result matters, until it is joined.
    Ended,
}

/// State that the thread changes with no lock, and the collector reads while it is stopped.
#[derive(Default)]
pub struct Local {
    /// Objects to keep while the thread destroys others. It grows only under the collector's lock.
    pub pins: UnsafeCell<Buffer<usize>>,
    /// The object that it is destroying.
    pub dying: AtomicUsize,
    /// The objects whose finalizers it is running, and their data. Under the collector's lock.
    pub finalizing: UnsafeCell<Buffer<usize>>,
    /// The stack pointer of the innermost call that runs finalizers, or zero.
    pub finalizing_at: Cell<usize>,
    /// How many nested chances to run finalizers it has passed up.
    pub finalizers_skipped: Cell<u32>,
    pub sampler: Sampler,
}

/// The part of a record that starts afresh with each thread. It belongs to the holder of the
/// collector's lock, and to the thread's own signal handler during a stop.
#[derive(Default)]
pub struct Identity {
    pub state: Cell<State>,
    pub tid: Cell<Tid>,
    /// Its thread pointer, which is also its `pthread_t`.
    pub pointer: Cell<usize>,
    pub descriptor: Cell<Option<Descriptor>>,
    /// Where the program says that the stack in use begins, or zero.
    pub stated_bottom: Cell<usize>,
    /// Where it stands while it is stopped or blocking.
    pub position: Cell<Option<Position>>,
    /// The routine and the argument of a thread that is starting.
    pub start: Cell<[usize; 2]>,
    /// The result of a thread that has ended, and how to tell when it has been joined.
    pub(super) remains: Cell<Option<Remains>>,
    /// How many rounds of thread-exit destructors have called us.
    pub exit_rounds: Cell<usize>,
    /// Whether the program has asked for it to stand still. Any thread may read this.
    pub(super) parking: AtomicU32,
    /// Whether its own collections leave out its stack and its registers.
    pub has_exact_roots: Cell<bool>,
    /// The call in which it runs destructors, how many objects they have released, how often in a row
    /// that call proved to be still under way, and whether it will run the rest when it ends. Only the
    /// thread itself uses these four.
    pub destroying: Cell<Option<Landmark>>,
    pub nested_releases: Cell<u32>,
    pub vain_looks: Cell<u32>,
    pub destroys_at_exit: Cell<bool>,
    /// Its alternate signal stack, when that was last seen.
    pub(super) alternate: Cell<Span>,
    /// Whether the user has been told that it does not stop.
    pub(super) is_reported: Cell<bool>,
    /// Whether it runs on the stack that the kernel made, below the arguments and the environment.
    pub(super) is_main: Cell<bool>,
    pub(super) stack: Cell<Span>,
}

/// Records are never unmapped, so a signal handler may walk them at any time.
#[repr(C)]
pub struct Thread {
    next: Option<&'static Thread>,
    /// The thread's id while it is asked to stop and has not answered; otherwise zero.
    pub(super) request: AtomicI32,
    identity: UnsafeCell<Identity>,
    pub local: Local,
    pub mutator: Mutator,
}

// SAFETY: each field says who may use it when.
unsafe impl Sync for Thread {}

/// The newest record. The handler of the stop signal starts here.
static RECORDS: AtomicPtr<Thread> = AtomicPtr::new(core::ptr::null_mut());

impl core::ops::Deref for Thread {
    type Target = Identity;

    fn deref(&self) -> &Identity {
        // SAFETY: `reset` replaces it only while no one uses the record.
        unsafe { &*self.identity.get() }
    }
}

impl Thread {
    /// Adds an unused record. The caller holds the collector's lock.
    pub(super) fn create() -> Result<&'static Thread, OutOfMemory> {
        // A first page of each, since they are what gets memory back once it has run out.
        let mut local = Local::default();
        local.pins.get_mut().reserve(1)?;
        local.finalizing.get_mut().reserve(1)?;
        let record = Mapping::new(size_of::<Thread>())?.leak().start as *mut Thread;
        // SAFETY: the memory is fresh, and zeroes are right for the other fields.
        unsafe {
            (&raw mut (*record).next).write(Thread::all().next());
            (&raw mut (*record).identity).write(UnsafeCell::default());
            (&raw mut (*record).local).write(local);
            RECORDS.store(record, Release);
            Ok(&*record)
        }
    }

    /// Makes the record unused. Its thread is the caller, or is gone.
    pub(super) fn reset(&self) {
        // SAFETY: no reference into either outlives a call.
        unsafe {
            self.identity.get().write(Identity::default());
            for pins in [&mut *self.local.pins.get(), &mut *self.local.finalizing.get()] {
                pins.clear();
                pins.shrink(0);
            }
        }
        self.local.dying.store(0, Release);
        self.local.finalizing_at.set(0);
    }

    /// Every record, used or not.
    pub(super) fn all() -> impl Iterator<Item = &'static Thread> {
        // SAFETY: records are never unmapped.
        core::iter::successors(unsafe { RECORDS.load(Acquire).as_ref() }, |thread| thread.next)
    }

    /// The caller's record, if it may allocate with no lock: it is registered and not blocking.
    #[inline(always)]
    pub fn active() -> Option<&'static Thread> {
        // SAFETY: the word holds a record or zero.
        unsafe { (ThreadWord::First.get() as *const Thread).as_ref() }
    }

    /// The caller's record, if it is registered.
    pub fn current() -> Option<&'static Thread> {
        // SAFETY: the word holds a record or zero.
        unsafe { (ThreadWord::Second.get() as *const Thread).as_ref() }
    }

    pub fn is_current(&self) -> bool {
        Thread::current().is_some_and(|current| core::ptr::eq(current, self))
    }

    /// Changes the state of the caller's own record.
    pub(super) fn enter(&self, state: State) {
        let word = |present: bool| if present { Span::of(self).start } else { 0 };
        self.state.set(state);
        ThreadWord::First.set(word(state == State::Running));
        ThreadWord::Second.set(word(matches!(state, State::Running | State::Blocking)));
    }

    /// Whether it is registered and has not ended.
    pub fn is_present(&self) -> bool {
        matches!(self.state.get(), State::Running | State::Blocking)
    }

    /// The stack that it started on, or nothing if that is unknown.
    pub fn stack(&self) -> Span {
        if self.has_main_stack() && self.stack.get() == Span::EMPTY {
            self.stack.set(stack::top_of_main_stack());
        }
        self.stack.get()
    }

    /// Brings [`Thread::stack`] up to date, if it is the one that grows.
    pub fn measure_stack(&self) -> Result<(), Unknown> {
        if self.has_main_stack() {
            self.stack.set(stack::whole_main_stack(self.stack())?);
        }
        Ok(())
    }

    /// The memory that holds its result, if it has ended.
    pub fn result_words(&self) -> Span {
        // SAFETY: it changes only under the collector's lock, and the reference ends here.
        let remains = unsafe { &*self.remains.as_ptr() };
        remains.as_ref().map_or(Span::EMPTY, |remains| Span::of(&remains.tail))
    }

    pub fn has_main_stack(&self) -> bool {
        self.is_main.get()
    }
}

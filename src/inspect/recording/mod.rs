//! Recording where objects were allocated.
//!
//! Each distinct stack is kept once, in [`stacks`], and known by its number. A block from `malloc`
//! carries that number in a [`Label`] at the end of its cell. A collected object has no room for
//! one, so [`objects`] notes it in a table of [`samples`].

mod label;
mod objects;
mod places;
mod samples;
mod stacks;

pub use label::Label;
pub use places::Place;
pub use stacks::{Amount, Stacks};

use core::time::Duration;
use std::sync::OnceLock;

use super::symbols::Module;
use super::unwind::Unwinder;
use crate::collect::{allocate, lock};
use crate::heap::Object;
use crate::os::print::fatal;
use crate::os::{Guard, Lock, OutOfMemory, keeping_errno, process};
use crate::span::Span;
use crate::threads::{Thread, locks, sampler};
use samples::Samples;
use stacks::UNKNOWN;

/// The most frames that a profile keeps of a stack.
const PROFILE_DEPTH: usize = 128;
/// In place of a stack's number, for a block that was not sampled.
const UNSAMPLED: u32 = u32::MAX;

/// How much is recorded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    /// The innermost frames of every allocation, as quickly as can be.
    Leaks,
    /// The whole stack of some allocations, and how much each stack has allocated.
    Sampled,
    /// The same for every allocation.
    Everything,
}

/// Whose allocations are recorded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Allocator {
    Malloc,
    /// `GC_malloc` and its kin.
    Collected,
}

/// What was recorded of one object.
#[derive(Clone, Copy)]
pub struct Record {
    pub stack: u32,
    /// The object, and those that it stands for as a sample.
    pub amount: Amount,
}

pub struct Recorder {
    pub detail: Detail,
    pub allocator: Allocator,
    unwinder: &'static Unwinder,
    /// This library, whose frames are left off. It is empty if we are linked into the program.
    own_code: Span,
    /// Taken only under the collector's lock, so never held by a stopped thread or across a fork.
    stacks: Lock<Stacks>,
    samples: Samples,
}

static RECORDER: OnceLock<Recorder> = OnceLock::new();

impl Recorder {
    /// Call once, before the first allocation.
    pub fn start(detail: Detail, allocator: Allocator) {
        let Ok(recorder) = Recorder::new(detail, allocator) else { fatal!("no memory for recording stacks") };
        let recorder = RECORDER.get_or_init(|| recorder);
        if allocator == Allocator::Collected {
            allocate::observe(recorder);
        }
    }

    fn new(detail: Detail, allocator: Allocator) -> Result<Recorder, OutOfMemory> {
        let own_module = Module::containing(Recorder::start as *const () as usize);
        let own_code = own_module.filter(|module| !module.is_program()).map_or(Span::EMPTY, Module::span);
        let _locked = lock();
        Ok(Recorder {
            detail,
            allocator,
            unwinder: Unwinder::new()?,
            own_code,
            stacks: Lock::new(Stacks::new()?),
            samples: Samples::new()?,
        })
    }

    /// The recorder, if stacks are being recorded.
    #[inline(always)]
    pub fn get() -> Option<&'static Recorder> {
        RECORDER.get()
    }

    /// Notes where the program's file is, before it can change its root. Has the child of a fork leave
    /// the objects so far to its parent's report. May call `malloc`.
    pub fn follow_process(&self) {
        extern "C" fn nothing() {}
        extern "C" fn in_child() {
            if let Some(recorder) = Recorder::get() {
                let _locked = lock();
                recorder.stacks().start_afresh();
                recorder.unwinder.forget();
            }
        }
        self.note_modules();
        process::at_fork(nothing, nothing, in_child);
    }

    /// The caller holds the collector's lock.
    fn stacks(&self) -> Guard<'_, Stacks> {
        self.stacks.lock()
    }

    /// The stacks, with their places up to date. The caller holds the loader's lock and the collector's.
    pub fn placed_stacks(&self) -> Result<Guard<'_, Stacks>, OutOfMemory> {
        let mut stacks = self.stacks();
        let count = stacks.count();
        // We look at the modules before each of those stacks is taken, and not before each `dlclose`.
        if self.allocator == Allocator::Collected {
            stacks.places.prolong(count);
        }
        stacks.places.note_modules(count)?;
        Ok(stacks)
    }

    /// What is known of an object's allocation. The caller holds the collector's lock.
    pub fn record_of(&self, object: Object) -> Option<Record> {
        let size = object.block.size();
        let Label { stack, bytes } = match self.allocator {
            Allocator::Malloc => Label::of(object).filter(|label| label.stack != UNSAMPLED)?,
            Allocator::Collected => Label { stack: self.samples.stack_at(object.start())?, bytes: size },
        };
        Some(Record { stack, amount: self.amount(bytes, size) })
    }

    /// What a recorded object of `bytes`, in a cell of `size`, stands for.
    fn amount(&self, bytes: usize, size: usize) -> Amount {
        let objects = if self.detail == Detail::Sampled { sampler::weight(size) } else { 1.0 };
        Amount { bytes: bytes as f64 * objects, objects }
    }

    /// As [`Recorder::label`] when sampling, but only if the block is plainly no sample. Says whether it was.
    ///
    /// # Safety
    /// As for that.
    #[inline(always)]
    #[cfg_attr(not(feature = "malloc"), allow(dead_code))]
    pub unsafe fn pass_over(thread: &Thread, cell: Span, bytes: usize) -> bool {
        let is_unsampled = thread.local.sampler.skips(cell.end - cell.start);
        if is_unsampled {
            // SAFETY: the caller's promise.
            unsafe { Label { stack: UNSAMPLED, bytes }.attach(cell) };
        }
        is_unsampled
    }

    /// Records a block of `bytes` that `malloc` is about to return in `cell`.
    ///
    /// # Safety
    /// The cell must be the caller's, with room for a label after the block.
    #[inline(always)]
    #[cfg_attr(not(feature = "malloc"), allow(dead_code))]
    pub unsafe fn label(&self, cell: Span, bytes: usize) {
        let size = cell.end - cell.start;
        let stack = match self.detail {
            Detail::Sampled | Detail::Everything => self.profile_block(bytes, size),
            Detail::Leaks => self.current_stack(),
        };
        // SAFETY: the caller's promise.
        unsafe { Label { stack, bytes }.attach(cell) };
    }

    #[inline(never)]
    fn profile_block(&self, bytes: usize, size: usize) -> u32 {
        let is_sample = |thread: &Thread| thread.local.sampler.first_sample(1, size).is_some();
        if self.detail == Detail::Sampled && !Thread::active().is_some_and(is_sample) {
            return UNSAMPLED;
        }
        self.charge_current_stack(self.amount(bytes, size))
    }

    /// The number of the stack that called into this library, cut to its innermost frames.
    #[inline(always)]
    pub fn current_stack(&self) -> u32 {
        self.unwinder.identify(|frames| {
            let _locked = lock();
            self.intern(&mut self.stacks(), frames)
        })
    }

    /// Adds to what the current stack has allocated, and returns the stack's number.
    fn charge_current_stack(&self, amount: Amount) -> u32 {
        let mut frames = [0; PROFILE_DEPTH];
        let depth = self.unwinder.trace(&mut frames);
        let _locked = lock();
        let mut stacks = self.stacks();
        let stack = self.intern(&mut stacks, &frames[..depth]);
        stacks.charge(stack, amount);
        stack
    }

    fn intern(&self, stacks: &mut Stacks, frames: &[usize]) -> u32 {
        let own = frames.iter().take_while(|&&frame| self.own_code.contains(frame)).count();
        keeping_errno(|| stacks.intern(&frames[own..])).unwrap_or(UNKNOWN)
    }

    /// Runs `unload`, after which other code may come to the addresses of a library.
    #[cfg_attr(not(feature = "malloc"), allow(dead_code))]
    pub fn around_unloading<T>(&self, unload: impl FnOnce() -> T) -> T {
        self.note_modules();
        let result = unload();
        self.unwinder.forget();
        result
    }

    fn note_modules(&self) {
        // If this fails, frames in a library that is unloaded later go unnamed.
        let _ = keeping_errno(|| locks::with_both(lock, Duration::MAX, |_locked, _| self.placed_stacks().map(drop)));
    }
}

//! The stacks from which blocks were allocated, each kept once and known by a number.

use super::places::{Place, Places};
use crate::collect::lock;
use crate::containers::{Buffer, Table};
use crate::inspect::symbols::Module;
use crate::inspect::unwind::Unwinder;
use crate::os::loader::Modules;
use crate::os::{Guard, Lock};
use crate::span::Span;

/// The number of the empty stack, which also stands for any that there was no memory to keep.
const UNKNOWN: u32 = 0;

pub(super) struct Stacks {
    /// The return addresses of one stack after another.
    frames: Buffer<usize>,
    /// Where each stack's frames end.
    ends: Buffer<usize>,
    /// A stack whose hash is taken goes under the next free one.
    by_hash: Table<u32>,
    /// Stacks before this one were recorded by the process that forked this one.
    first_own: u32,
    places: Places,
}

impl Stacks {
    pub fn count(&self) -> usize {
        self.ends.len()
    }

    /// Whether this process answers for the blocks from a stack. Its parent does for the rest.
    pub fn is_ours(&self, stack: u32) -> bool {
        (stack == UNKNOWN || stack >= self.first_own) && (stack as usize) < self.count()
    }

    fn frames(&self, stack: u32) -> &[usize] {
        &self.frames[self.ends[(stack as usize).saturating_sub(1)]..self.ends[stack as usize]]
    }

    /// Where a stack's return addresses were when it was recorded, as of [`Stacks::note_modules`].
    pub fn places(&self, stack: u32) -> impl Iterator<Item = Place<'_>> {
        self.frames(stack).iter().map(move |&address| self.places.find(address, stack as usize))
    }

    /// The caller holds the loader's lock.
    pub fn note_modules(&mut self) -> Option<()> {
        self.places.note_modules(self.ends.len())
    }

    fn intern(&mut self, frames: &[usize]) -> Option<u32> {
        const GOLDEN_RATIO: usize = (0x9e37_79b9_7f4a_7c15_u64 >> (64 - usize::BITS)) as usize;
        let mut hash =
            frames.iter().fold(0, |hash: usize, frame| (hash.rotate_left(5) ^ frame).wrapping_mul(GOLDEN_RATIO));
        while let Some(&mut stack) = self.by_hash.get_mut(hash) {
            if self.frames(stack) == frames {
                return Some(stack);
            }
            hash = hash.wrapping_add(1);
        }
        let stack = self.count().try_into().ok()?;
        self.ends.reserve(1).ok()?;
        self.frames.extend(frames).ok()?;
        self.ends.push(self.frames.len()).ok()?;
        self.by_hash.insert(hash, stack).ok().map(|()| stack)
    }
}

pub struct Recorder {
    unwinder: &'static Unwinder,
    /// This library, whose frames are left off.
    own_code: Span,
    /// Taken only under the collector's lock, so never held by a stopped thread or across a fork.
    stacks: Lock<Stacks>,
}

impl Recorder {
    pub fn new() -> Option<Recorder> {
        let own_code = Module::containing(Recorder::new as *const () as usize)?.span();
        let _locked = lock();
        let (frames, ends) = (Buffer::new(), Buffer::filled(1, 0).ok()?);
        let stacks = Stacks { frames, ends, by_hash: Table::new(), first_own: UNKNOWN, places: Places::default() };
        Some(Recorder { unwinder: Unwinder::new().ok()?, own_code, stacks: Lock::new(stacks) })
    }

    pub(super) fn stacks(&self) -> Guard<'_, Stacks> {
        self.stacks.lock()
    }

    /// The number of the stack that called into this library.
    #[inline(always)]
    pub fn current_stack(&self) -> u32 {
        self.unwinder.identify(|frames| {
            let own = frames.iter().take_while(|&&frame| self.own_code.contains(frame)).count();
            let _locked = lock();
            crate::os::keeping_errno(|| self.stacks().intern(&frames[own..])).unwrap_or(UNKNOWN)
        })
    }

    /// Runs `unload`, after which other code may come to the addresses of a library.
    pub fn around_unloading<T>(&self, unload: impl FnOnce() -> T) -> T {
        // If this fails, frames in the library go unnamed.
        Modules::hold(|_| {
            let _locked = lock();
            self.stacks().note_modules()
        });
        let result = unload();
        self.unwinder.forget();
        result
    }

    /// In the child of a fork: leaves the blocks so far to the parent's report.
    pub fn start_afresh(&self) {
        let _locked = lock();
        let mut stacks = self.stacks();
        (stacks.first_own, stacks.by_hash) = (stacks.count() as u32, Table::new());
        self.unwinder.forget();
    }
}

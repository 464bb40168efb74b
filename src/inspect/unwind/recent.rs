//! Recognizes a stack that was seen lately, without walking it.
//!
//! A walk is decided by where it starts and by the stack words that it reads. If those words are
//! unchanged, so is the trace. Comparing them is several times faster than walking, since no load
//! waits for the one before, and it also saves the caller from hashing and looking up the trace.

use super::{Frame, stack_word};
use core::cell::UnsafeCell;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicUsize};

/// The most frames in a trace.
pub const DEPTH: usize = 24;

/// A frame costs one word, and one more if it has a frame pointer.
const WORDS: usize = 2 * DEPTH;

/// The frames that choose the set, along with the stack pointer. The first may be `malloc`'s own,
/// and most programs call that through a wrapper.
const KEY_FRAMES: usize = 3;

const SET_BITS: u32 = 8;
const WAYS: usize = 4;

/// All zeroes matches no frame.
pub struct Recent {
    sets: [Set; 1 << SET_BITS],
    /// Walks from an earlier epoch may have gone through code that is no longer there.
    epoch: AtomicUsize,
}

struct Set {
    /// Nobody waits for this flag: whoever finds it set walks the stack instead. That makes signal
    /// handlers safe, and a set that was busy at a `fork` is merely lost to the child.
    busy: AtomicBool,
    ways: UnsafeCell<Ways>,
}

// SAFETY: only the thread that set `busy` touches `ways`.
unsafe impl Sync for Set {}

struct Ways {
    oldest: usize,
    walks: [Walk; WAYS],
}

#[derive(Clone, Copy, PartialEq)]
struct Start {
    sp: usize,
    pc: usize,
    epoch: usize,
}

#[repr(C)]
struct Walk {
    start: Start,
    id: u32,
    count: usize,
    /// Addresses and values, in the order in which they were read.
    words: [(usize, usize); WORDS],
}

impl Recent {
    #[inline(always)]
    pub(super) fn identify(&self, frame: Frame, intern: impl FnOnce(&[usize]) -> u32) -> u32 {
        let set = self.set_for(frame);
        // Acquire and Release hand `ways` from one holder of the flag to the next.
        if set.busy.swap(true, Acquire) {
            return walk_and_intern(frame, &mut |_, _| {}, intern);
        }
        let start = Start { sp: frame.sp, pc: frame.pc, epoch: self.epoch.load(Relaxed) };
        // SAFETY: we set `busy`.
        let id = unsafe { &mut *set.ways.get() }.identify(frame, start, intern);
        set.busy.store(false, Release);
        id
    }

    pub fn clear(&self) {
        self.epoch.fetch_add(1, Relaxed);
    }

    #[inline(always)]
    fn set_for(&self, frame: Frame) -> &Set {
        const GOLDEN_RATIO: usize = (0x9e37_79b9_7f4a_7c15_u64 >> (64 - usize::BITS)) as usize;
        let mut innermost = [0; KEY_FRAMES];
        frame.walk(&mut innermost, &mut |_, _| {});
        let mix = |hash: usize, pc: &usize| (hash ^ pc).wrapping_mul(GOLDEN_RATIO);
        &self.sets[innermost.iter().fold(frame.sp, mix) >> (usize::BITS - SET_BITS)]
    }
}

#[inline(never)]
fn walk_and_intern(frame: Frame, observe: &mut impl FnMut(usize, usize), intern: impl FnOnce(&[usize]) -> u32) -> u32 {
    let mut frames = [0; DEPTH];
    let depth = frame.walk(&mut frames, observe);
    intern(&frames[..depth])
}

impl Ways {
    #[inline(always)]
    fn identify(&mut self, frame: Frame, start: Start, intern: impl FnOnce(&[usize]) -> u32) -> u32 {
        if let Some(walk) = self.walks.iter().find(|walk| walk.repeats_from(start)) {
            return walk.id;
        }
        let walk = &mut self.walks[self.oldest % WAYS];
        self.oldest = self.oldest.wrapping_add(1);
        let mut count = 0;
        let mut record = |address, value| {
            if let Some(word) = walk.words.get_mut(count) {
                *word = (address, value);
            }
            count += 1;
        };
        walk.id = walk_and_intern(frame, &mut record, intern);
        walk.start = start;
        walk.count = count;
        walk.id
    }
}

impl Walk {
    #[inline(always)]
    fn repeats_from(&self, start: Start) -> bool {
        // SAFETY: every earlier word matched, so a walk from `start` would read this one next.
        let unchanged = |&(address, value): &_| unsafe { stack_word(address) } == value;
        // A walk that read more words than fit never repeats.
        let words = self.words.get(..self.count);
        self.start == start && words.is_some_and(|words| words.iter().all(unchanged))
    }
}

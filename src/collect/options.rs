//! Settings that are fixed before the first allocation, and read with no lock.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::OnceLock;

use crate::heap::{LARGEST_CELL, SizeClass};
use crate::mark::rules;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Log {
    Nothing,
    Summary,
    Objects,
}

#[derive(Clone, Copy)]
pub struct Options {
    /// The largest object that is a cell.
    pub small_max: usize,
    /// Collect at every so many allocations, and poison what is freed. Zero for never.
    pub stress: usize,
    pub verifies: bool,
    pub log: Log,
}

static OPTIONS: OnceLock<Options> = OnceLock::new();
/// Sizes below this may be allocated with no lock. Zero sends everything the slow way.
static FAST_LIMIT: AtomicUsize = AtomicUsize::new(0);
/// The same for what goes beyond a bump: a new stretch, or a cell just freed. Zero while an observer has to see those.
static REFILL_LIMIT: AtomicUsize = AtomicUsize::new(0);
static PADDING: AtomicUsize = AtomicUsize::new(1);

impl Options {
    pub const DEFAULT: Options = Options { small_max: LARGEST_CELL, stress: 0, verifies: false, log: Log::Nothing };

    /// Only the first call counts.
    pub fn fix(self) {
        let options = OPTIONS.get_or_init(|| Options { small_max: self.small_max.min(LARGEST_CELL), ..self });
        if !options.watches_objects() {
            FAST_LIMIT.store(options.small_max, Relaxed);
            REFILL_LIMIT.store(options.small_max, Relaxed);
        }
    }

    /// Whether each allocation and free must take the lock, to be counted or logged.
    pub fn watches_objects(&self) -> bool {
        self.stress > 0 || self.log == Log::Objects
    }
}

pub fn options() -> &'static Options {
    OPTIONS.get().unwrap_or(&Options::DEFAULT)
}

/// May be turned on at any time, but off only when nothing is marked.
pub fn allow_interior_pointers(allow: bool) {
    rules::forbid_interior_pointers(!allow);
    PADDING.store(allow.into(), Relaxed);
}

/// The byte added to an object so that a pointer one past its end still lies in it.
#[inline(always)]
pub fn padding() -> usize {
    PADDING.load(Relaxed)
}

/// Whether a cell of `bytes`, and one more, may be had with no lock.
#[inline(always)]
pub fn is_fast(bytes: usize) -> bool {
    bytes < FAST_LIMIT.load(Relaxed)
}

/// The class for `bytes` and their padding, if such a cell may be had with no lock.
#[inline(always)]
pub fn fast_class(bytes: usize) -> Option<SizeClass> {
    // SAFETY: the limit is at most the largest cell, and the padding at most one.
    is_fast(bytes).then(|| unsafe { SizeClass::of(bytes + padding()).unwrap_unchecked() })
}

/// Whether a cell of `bytes`, and one more, may be had beyond a bump with no lock, and unobserved.
#[inline(always)]
pub fn may_refill(bytes: usize) -> bool {
    bytes < REFILL_LIMIT.load(Relaxed)
}

/// The class for `bytes` and their padding, if [`may_refill`].
#[inline(always)]
pub fn refill_class(bytes: usize) -> Option<SizeClass> {
    // SAFETY: the limit is at most the largest cell, and the padding at most one.
    may_refill(bytes).then(|| unsafe { SizeClass::of(bytes + padding()).unwrap_unchecked() })
}

/// Leaves only the bump of a pointer unobserved. Call after [`Options::fix`].
pub(super) fn forbid_refills() {
    REFILL_LIMIT.store(0, Relaxed);
}

/// Sends every allocation the slow way. Call after [`Options::fix`].
pub(super) fn forbid_bumps() {
    FAST_LIMIT.store(0, Relaxed);
}

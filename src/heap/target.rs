//! Looking a word up and marking its cell with no branch, for the marker's batches.

use core::hint::select_unpredictable;
use core::sync::atomic::{AtomicU8, Ordering::Relaxed};

use super::block_info::NO_BLOCK;
use super::states::{MARKED, WHITE};
use super::{BlockInfo, View};
use crate::os::arch::prefetch;
use crate::span::Span;

/// The cell that a word points into. If there is none, it is one that is always free.
#[derive(Clone, Copy)]
pub struct Target {
    /// The cell's entry for a worklist. It is empty if there is nothing to scan, and has an odd end
    /// if the cell is to be scanned by its description.
    pub gray: Span,
    state: &'static AtomicU8,
}

impl View {
    /// The block that `word` points into, or else one with no flags and no objects.
    ///
    /// # Safety
    /// The word must be among the [`super::PageMap::suspects`], and no block may be released meanwhile.
    #[inline(always)]
    pub unsafe fn block_of_suspect(self, word: usize) -> &'static BlockInfo {
        // SAFETY: the caller's promise.
        unsafe { self.block_or(word, &NO_BLOCK.0) }
    }
}

impl Target {
    /// Also starts loading its state.
    ///
    /// # Safety
    /// `block` must be what [`View::block_of_suspect`] gave for `word`, and be neither large nor deferred.
    #[inline(always)]
    pub unsafe fn new(block: &'static BlockInfo, word: usize) -> Target {
        // A word that points before the first cell gets an index of -1 or -2.
        let offset = word.wrapping_sub(block.first) as i32;
        let index = ((i64::from(offset) * i64::from(block.reciprocal as i32)) >> 32) as isize;
        let start = block.first.wrapping_add_signed(index * block.size() as isize);
        // SAFETY: there is a state for each such index.
        let state = unsafe { &*block.states().as_ptr().offset(index) };
        prefetch(state.as_ptr() as usize);
        Target { gray: Span::new(start, start + usize::from(block.gray_bytes)), state }
    }

    /// Marks the cell if it is white, and says whether it was. Otherwise the store goes to `scratch`,
    /// because the cell's owner may be allocating it.
    #[inline(always)]
    pub fn mark(self, scratch: &AtomicU8) -> bool {
        let is_white = self.state.load(Relaxed) & WHITE != 0;
        select_unpredictable(is_white, self.state, scratch).store(MARKED, Relaxed);
        is_white
    }
}

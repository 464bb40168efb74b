//! Boxed pointers: words that the program wants masked and shifted before they are taken for addresses.
//!
//! Each such word counts both as it is and unboxed, since the program's libraries, and the collector's
//! own lists, hold plain pointers.

use core::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};

static MASK: AtomicUsize = AtomicUsize::new(usize::MAX);
static SHIFT: AtomicU32 = AtomicU32::new(0);

/// Invariant: `shift` is less than the bits of a word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Boxing {
    pub mask: usize,
    pub shift: u32,
}

/// A shift would leave nothing of a word.
pub struct ShiftTooLong;

impl Boxing {
    const NONE: Boxing = Boxing { mask: usize::MAX, shift: 0 };

    #[inline(always)]
    pub fn current() -> Boxing {
        Boxing { mask: MASK.load(Relaxed), shift: SHIFT.load(Relaxed) }
    }

    /// The program's boxing, if it has asked for any.
    #[inline(always)]
    pub fn in_use() -> Option<Boxing> {
        Some(Boxing::current()).filter(|&boxing| boxing != Boxing::NONE)
    }

    pub fn set_mask(mask: usize) {
        MASK.store(mask, Relaxed);
    }

    pub fn set_shift(shift: u32) -> Result<(), ShiftTooLong> {
        if shift >= usize::BITS {
            return Err(ShiftTooLong);
        }
        SHIFT.store(shift, Relaxed);
        Ok(())
    }

    /// The address in `word`, or zero if that is the word itself.
    #[inline(always)]
    pub fn unbox(self, word: usize) -> usize {
        let address = (word & self.mask).wrapping_shl(self.shift);
        if address == word { 0 } else { address }
    }
}

//! How to get from a frame to its caller, in 31 bits.

use crate::span::WORD;

/// Where the caller's stack pointer (DWARF's CFA) comes from. The return address lies just below.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Base {
    /// The stack pointer plus the offset.
    Sp = 1,
    /// The frame pointer plus the offset.
    Fp = 2,
    /// The word at the frame pointer minus the offset, and the frame pointer points at its own
    /// saved value. GCC does this where it realigns the stack, as in `main` on i686.
    Realigned = 3,
}

/// From the low bits up: the base, the depth of the saved frame pointer, and the offset.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rule(pub u32);

const BASE_BITS: u32 = 2;
const SAVED_FP_BITS: u32 = 6;
const OFFSET_BITS: u32 = 23;

impl Rule {
    pub const BITS: u32 = BASE_BITS + SAVED_FP_BITS + OFFSET_BITS;

    /// The trace ends here.
    pub const STOP: Self = Self(0);

    /// `saved_fp` is how far below the caller's stack pointer its frame pointer is saved, or 0 if
    /// the register still holds it. Fails if either distance does not fit.
    pub fn new(base: Base, offset: usize, saved_fp: usize) -> Option<Self> {
        let words = |bytes: usize, bits: u32| {
            let words = bytes / WORD;
            (words * WORD == bytes && words < 1 << bits).then_some(words as u32)
        };
        let distances = words(offset, OFFSET_BITS)? << SAVED_FP_BITS | words(saved_fp, SAVED_FP_BITS)?;
        Some(Self(distances << BASE_BITS | base as u32))
    }

    pub fn is(self, base: Base) -> bool {
        self.0 % (1 << BASE_BITS) == base as u32
    }

    pub fn offset(self) -> usize {
        (self.0 >> (BASE_BITS + SAVED_FP_BITS)) as usize * WORD
    }

    pub fn saved_fp(self) -> Option<usize> {
        let words = (self.0 >> BASE_BITS) % (1 << SAVED_FP_BITS);
        (words != 0).then_some(words as usize * WORD)
    }
}

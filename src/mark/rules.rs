//! Which words count as pointers to an object.

use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};

use crate::heap::{Kind, Object, View};
use crate::span::PAGE;

/// How a word was found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    /// In a frame or a register, where compilers keep pointers into the middle of objects.
    Interior,
    /// In an object or in static data. The program may forbid interior pointers there.
    Stored,
    /// Reported as a pointer. Only these keep a counted object.
    Exact,
}

static INTERIOR_IS_FORBIDDEN: AtomicBool = AtomicBool::new(false);
/// A bit for each offset that a stored pointer may have nonetheless. Zero is always among them.
static DISPLACEMENTS: [AtomicU32; PAGE / 32] = {
    let mut bits = [const { AtomicU32::new(0) }; PAGE / 32];
    bits[0] = AtomicU32::new(1);
    bits
};

pub fn forbid_interior_pointers(forbid: bool) {
    INTERIOR_IS_FORBIDDEN.store(forbid, Relaxed);
}

#[inline(always)]
pub fn allows_interior_pointers() -> bool {
    !INTERIOR_IS_FORBIDDEN.load(Relaxed)
}

/// Returns false for an offset of a page or more.
pub fn allow_displacement(offset: usize) -> bool {
    let Some(bits) = DISPLACEMENTS.get(offset / 32) else { return false };
    bits.fetch_or(1 << (offset % 32), Relaxed);
    true
}

#[inline(always)]
pub(super) fn is_displacement(offset: usize) -> bool {
    DISPLACEMENTS.get(offset / 32).is_some_and(|bits| bits.load(Relaxed) & 1 << (offset % 32) != 0)
}

impl Rule {
    /// Whether `word`, which lies in `object`, keeps it alive.
    #[inline]
    pub fn admits(self, word: usize, object: Object) -> bool {
        match self {
            Rule::Exact => true,
            _ if object.kind() == Kind::COUNTED => false,
            Rule::Interior => true,
            Rule::Stored => allows_interior_pointers() || is_displacement(word - object.start()),
        }
    }

    /// The object that `word` keeps alive.
    #[inline]
    pub fn target(self, word: usize, view: View) -> Option<Object> {
        view.object(word).filter(|&object| self.admits(word, object))
    }
}

//! A global that is read without a lock.

use core::cell::UnsafeCell;

/// A word or less, which C may read and write at any time.
#[repr(transparent)]
pub struct Variable<T>(UnsafeCell<T>);

// SAFETY: aligned accesses of a word or less are atomic on both targets.
unsafe impl<T: Copy> Sync for Variable<T> {}

impl<T: Copy> Variable<T> {
    pub const fn new(value: T) -> Self {
        assert!(size_of::<T>() <= crate::span::WORD);
        Variable(UnsafeCell::new(value))
    }

    #[inline]
    pub fn get(&self) -> T {
        // SAFETY: see `Sync`.
        unsafe { self.0.get().read_volatile() }
    }

    pub fn set(&self, value: T) {
        // SAFETY: see `Sync`.
        unsafe { self.0.get().write_volatile(value) }
    }
}

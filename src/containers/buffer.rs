//! A growable array that needs no `malloc` and reports failure.

use core::ops::{Deref, DerefMut};
use core::ptr::NonNull;
use core::sync::atomic::{Ordering, compiler_fence};

use crate::os::{Mapping, OutOfMemory};

/// Invariant: `items` is the start of `mapping`, with room for `capacity` values, of which the
/// first `len` are initialised. That holds at every instruction of a push that does not grow,
/// so the collector may read the buffer of a stopped thread.
pub struct Buffer<T: Copy> {
    items: NonNull<T>,
    len: usize,
    capacity: usize,
    mapping: Option<Mapping>,
}

// SAFETY: the buffer owns its values.
unsafe impl<T: Copy + Send> Send for Buffer<T> {}

impl<T: Copy> Buffer<T> {
    pub const fn new() -> Self {
        Buffer { items: NonNull::dangling(), len: 0, capacity: 0, mapping: None }
    }

    /// A buffer of `len` copies of `value`.
    pub fn filled(len: usize, value: T) -> Result<Self, OutOfMemory> {
        let mut buffer = Self::new();
        buffer.reserve(len)?;
        for _ in 0..len {
            buffer.push(value)?;
        }
        Ok(buffer)
    }

    /// How many more values fit without growing.
    #[inline]
    pub fn room(&self) -> usize {
        self.capacity - self.len
    }

    #[inline]
    pub fn reserve(&mut self, more: usize) -> Result<(), OutOfMemory> {
        if self.room() >= more { Ok(()) } else { self.grow(more) }
    }

    #[cold]
    fn grow(&mut self, more: usize) -> Result<(), OutOfMemory> {
        let needed = self.len.checked_add(more).ok_or(OutOfMemory)?;
        self.set_capacity(needed.max(self.capacity * 2)).or_else(|OutOfMemory| self.set_capacity(needed))
    }

    fn set_capacity(&mut self, capacity: usize) -> Result<(), OutOfMemory> {
        let bytes = capacity.checked_mul(size_of::<T>()).ok_or(OutOfMemory)?;
        let span = match &mut self.mapping {
            Some(mapping) => {
                mapping.resize(bytes)?;
                mapping.span()
            }
            None => self.mapping.insert(Mapping::new(bytes)?).span(),
        };
        self.items = NonNull::new(span.start as *mut T).expect("nothing is mapped at null");
        self.capacity = span.len() / size_of::<T>();
        Ok(())
    }

    /// Gives memory back if the buffer is far larger than its contents and than `keep` values.
    pub fn shrink(&mut self, keep: usize) {
        let wanted = keep.max(self.len * 2);
        if self.capacity > wanted * 2 + crate::span::PAGE {
            // Failing to shrink leaves the buffer as it was.
            let _ = self.set_capacity(wanted);
        }
    }

    #[inline]
    pub fn push(&mut self, value: T) -> Result<(), OutOfMemory> {
        self.reserve(1)?;
        // SAFETY: there is room.
        unsafe { self.items.add(self.len).write(value) };
        compiler_fence(Ordering::Release);
        self.len += 1;
        Ok(())
    }

    pub fn extend(&mut self, values: &[T]) -> Result<(), OutOfMemory> {
        self.reserve(values.len())?;
        // SAFETY: there is room, and `values` cannot borrow from `self`.
        unsafe { self.items.add(self.len).as_ptr().copy_from_nonoverlapping(values.as_ptr(), values.len()) };
        self.len += values.len();
        Ok(())
    }

    pub fn insert(&mut self, index: usize, value: T) -> Result<(), OutOfMemory> {
        self.push(value)?;
        self[index..].rotate_right(1);
        Ok(())
    }

    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        let value = *self.last()?;
        self.len -= 1;
        Some(value)
    }

    /// Removes the values in `range`, keeping the order of the rest.
    pub fn remove(&mut self, range: core::ops::Range<usize>) {
        self.copy_within(range.end.., range.start);
        self.len -= range.len();
    }

    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
    }

    pub fn clear(&mut self) {
        self.len = 0;
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&mut T) -> bool) {
        let mut kept = 0;
        for index in 0..self.len {
            let mut value = self[index];
            if keep(&mut value) {
                self[kept] = value;
                kept += 1;
            }
        }
        self.len = kept;
    }

    /// The bottom, top and limit of the buffer as a stack, for a loop that keeps them in registers.
    #[inline(always)]
    pub fn raw_stack(&mut self) -> (*mut T, *mut T, *mut T) {
        let bottom = self.items.as_ptr();
        (bottom, bottom.wrapping_add(self.len), bottom.wrapping_add(self.capacity))
    }

    /// # Safety
    /// `top` must lie between the bottom and limit of [`Self::raw_stack`], with every value
    /// below it initialised.
    #[inline(always)]
    pub unsafe fn set_top(&mut self, top: *mut T) {
        // SAFETY: the caller's promise.
        self.len = unsafe { top.offset_from_unsigned(self.items.as_ptr()) };
    }
}

impl<T: Copy> Default for Buffer<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Copy> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the invariant.
        unsafe { core::slice::from_raw_parts(self.items.as_ptr(), self.len) }
    }
}

impl<T: Copy> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: the invariant.
        unsafe { core::slice::from_raw_parts_mut(self.items.as_ptr(), self.len) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn contents_survive_growing_and_shrinking() {
        let mut buffer = Buffer::new();
        (0..100_000).for_each(|value| buffer.push(value).unwrap());
        buffer.retain(|value| *value % 1000 == 0);
        buffer.shrink(0);
        assert!(buffer.room() < 2000);
        assert!(buffer.iter().copied().eq((0..100_000).step_by(1000)));
    }

    #[test]
    fn failing_to_grow_loses_nothing() {
        let mut buffer = Buffer::filled(3, 7u64).unwrap();
        assert_eq!(buffer.reserve(usize::MAX / 8 - 1000), Err(OutOfMemory));
        assert_eq!(*buffer, [7, 7, 7]);
    }
}

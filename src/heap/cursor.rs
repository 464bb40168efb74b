//! A thread's supply of cells of one kind and size. Using it takes no lock.
//!
//! Cells come from a *stretch* of free neighbours in a block that the thread owns, by bumping a
//! pointer. Cells that the thread frees wait in a short *cache*, whichever block they are from.
//!
//! The thread may be stopped for a collection at any instruction. The collector keeps the cells
//! of the stretch and of the cache as if they were live, unless it can [revoke](super::revocation)
//! the cursor. So every step here leaves a cell free, in one of those two, or in a register.

use core::cell::Cell;
use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{Relaxed, Release};

use super::block_info::{BlockInfo, Link};
use super::page_map::View;
use super::states::{FREE, NEW, Search, States};
use super::{GRANULE, Object};
use crate::os::arch::{hold, prefetch};
use crate::span::{Span, WORD};

/// A stretch is zeroed in one call, and should still be in the first-level cache when it is used.
const STRETCH_BYTES: usize = 4096;
/// The most that a cache holds, in bytes and in cells.
const CACHE_BYTES: usize = 32 << 10;
const CACHE_CELLS: usize = 256;

/// A word whose stores stay in program order, which is all that a stopped thread needs.
struct Ordered(AtomicUsize);

impl Ordered {
    #[inline(always)]
    fn get(&self) -> usize {
        self.0.load(Relaxed)
    }

    #[inline(always)]
    fn set(&self, value: usize) {
        self.0.store(value, Release);
    }
}

/// The start of a cell in a cache.
#[repr(C)]
struct Cached {
    next: Ordered,
    /// Tells a second free from a first.
    stamp: Ordered,
}

impl Cached {
    /// `cell` must be a cell that the program does not use.
    #[inline(always)]
    unsafe fn at(cell: usize) -> &'static Cached {
        // SAFETY: every cell has two words.
        unsafe { &*(cell as *const Cached) }
    }

    #[inline(always)]
    fn stamp_for(cell: usize) -> usize {
        cell ^ 0xf3ee_ce11_a5c9_6b3d_u64 as usize
    }
}

/// Whether a cell, which must be one, is in some thread's cache.
#[inline(always)]
pub(super) fn is_cached(cell: usize) -> bool {
    // SAFETY: only reads.
    unsafe { Cached::at(cell) }.stamp.get() == Cached::stamp_for(cell)
}

/// All zeroes is an empty cursor.
///
/// Invariants: the stretch `next..limit` is whole cells of `block`, zeroed if their kind is.
/// `cache` links cells that carry their stamp.
#[repr(C, align(64))]
pub struct Cursor {
    next: Ordered,
    limit: Ordered,
    size: Cell<usize>,
    cache: Ordered,
    pub(super) block: Link,
    search: Search,
    /// How many more cells the cache takes.
    room: Cell<u16>,
    /// How many blocks it has used.
    pub(super) filled: Cell<u16>,
}

/// # Safety
/// The memory must be the caller's to write, and whole granules.
#[inline(always)]
pub(super) unsafe fn zero(memory: Span) {
    let granule = |offset: usize| (memory.start + offset) as *mut [usize; GRANULE / WORD];
    let len = memory.end - memory.start;
    // SAFETY: the caller's promise. Short runs are common in an old heap, and not worth a call.
    unsafe {
        if len > 4 * GRANULE {
            (memory.start as *mut u8).write_bytes(0, len);
            return;
        }
        let middle = (len / 2) & !(GRANULE - 1);
        for offset in [0, middle.saturating_sub(GRANULE), middle, len - GRANULE] {
            granule(offset).write([0; GRANULE / WORD]);
        }
    }
}

impl Cursor {
    /// The size of its cells, once it has had a block or a cache.
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.size.get()
    }

    /// Takes the next cell of the stretch.
    #[inline(always)]
    pub fn bump(&self) -> Option<usize> {
        // Held before the limit is read, as revocation needs.
        let cell = hold(self.next.get());
        if cell >= self.limit.get() {
            return None;
        }
        // By the time that the next stretch is zeroed, it is in the cache.
        prefetch(cell.wrapping_add(STRETCH_BYTES));
        self.next.set(cell + self.size());
        Some(cell)
    }

    /// The cells that [`Cursor::bump`] and [`Cursor::reuse`] would take, if they can.
    #[inline(always)]
    pub(super) fn next_to_bump(&self) -> usize {
        self.next.get()
    }

    #[inline(always)]
    pub(super) fn next_to_reuse(&self) -> usize {
        self.cache.get()
    }

    /// An address in the cell that [`Cursor::bump`] took last, even if the stretch has been given up since.
    pub(super) fn last_bumped(&self) -> Option<usize> {
        self.next.get().checked_sub(1)
    }

    pub(super) fn forget_last_bumped(&self) {
        if self.limit.get() == 0 {
            self.next.set(0);
        }
    }

    /// Takes the cell that was freed last. Beyond its first two words, it is as it was left.
    #[inline(always)]
    pub fn reuse(&self) -> Option<usize> {
        let cell = hold(self.cache.get());
        if cell == 0 {
            return None;
        }
        // SAFETY: the invariant.
        let cached = unsafe { Cached::at(cell) };
        self.cache.set(cached.next.get());
        self.room.set(self.room.get().wrapping_add(1));
        cached.next.set(0);
        cached.stamp.set(0);
        Some(cell)
    }

    /// Whether `cell`, which is of this kind and size, has been freed or never handed out.
    #[inline(always)]
    pub fn holds(&self, cell: usize) -> bool {
        self.stretch().contains(cell) || is_cached(cell)
    }

    /// Puts a cell in the cache, if there is room.
    ///
    /// # Safety
    /// It must be an allocated cell of this kind and size that the program has given up.
    #[inline(always)]
    pub unsafe fn keep(&self, cell: usize) -> bool {
        let Some(room) = self.room.get().checked_sub(1) else { return false };
        self.room.set(room);
        // SAFETY: the caller's promise.
        let cached = unsafe { Cached::at(cell) };
        cached.next.set(self.cache.get());
        cached.stamp.set(Cached::stamp_for(cell));
        self.cache.set(cell);
        true
    }

    /// Lets an empty cache take cells of `size`.
    pub(super) fn open_cache(&self, size: usize) {
        self.size.set(size);
        self.room.set((CACHE_BYTES / size).min(CACHE_CELLS) as u16);
    }

    /// Makes the next free take the lock. One from a callback of a collection is refused there.
    pub(super) fn close_cache(&self) {
        self.room.set(0);
    }

    /// The cells in the cache. A program that writes to freed memory cuts the list short.
    pub(super) fn cached(&self, view: View) -> impl Iterator<Item = Object> {
        // SAFETY: only reads a cell that the map knows.
        let next = move |cell: &Object| view.object(unsafe { Cached::at(cell.start()) }.next.get());
        core::iter::successors(view.object(self.cache.get()), next).take(CACHE_CELLS + 1)
    }

    #[inline(always)]
    pub fn stretch(&self) -> Span {
        Span::new(self.next.get(), self.limit.get())
    }

    /// Gives up the stretch, whose cells the caller must hold some other way.
    pub(super) fn end_stretch(&self) {
        self.limit.set(0);
    }

    /// Frees all but the first `bytes` of the stretch, and says how many bytes that was.
    pub(super) fn shorten(&self, bytes: usize) -> usize {
        let stretch = self.stretch();
        let rest = Span::new(stretch.start.saturating_add(bytes), stretch.end);
        let Some(block) = self.block.get().filter(|_| !rest.is_empty()) else { return 0 };
        let Some((start, end)) = block.index_of(rest.start).zip(block.index_of(rest.end)) else { return 0 };
        // In this order, a collection can at worst keep the cells as garbage. In the other it would find
        // them dead, and could have a disclaim procedure wipe one that has been allocated again by then.
        block.states().set(start..end, FREE);
        self.limit.set(rest.start);
        self.search.restart();
        rest.len()
    }

    /// Makes its next blocks shorter, unless it has filled many.
    pub(super) fn slow_down(&self) {
        self.filled.set(self.filled.get().min(8) / 2);
    }

    pub(super) fn start_block(&self, block: &'static BlockInfo) {
        self.size.set(block.size());
        self.search.restart();
        self.filled.set(self.filled.get().saturating_add(1));
        self.block.set(Some(block));
    }

    /// Replaces an empty stretch with the block's next one, and returns its length.
    #[inline(always)]
    pub(super) fn advance(&self) -> Option<usize> {
        let block = self.block.get()?;
        let longest = block.index_of(block.first + STRETCH_BYTES)? + 1;
        let cells = self.search.next_run(block.states(), block.count(), longest)?;
        let stretch = Span::new(block.address_of(cells.start), block.address_of(cells.end));
        if block.kind.is_zeroed() {
            // SAFETY: the cells are free, in a block that only this thread allocates from.
            unsafe { zero(stretch) };
        }
        self.limit.set(0);
        self.next.set(stretch.start);
        self.limit.set(stretch.end);
        block.states().set(cells, NEW);
        Some(stretch.len())
    }
}

//! One thread's allocation state: a cursor for each kind and size.

use core::cell::Cell;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicUsize, compiler_fence};

use super::cursor::{Cursor, is_cached, zero};
use super::page_map::View;
use super::size_class::CLASSES;
use super::{Kind, Object, SizeClass};
use crate::os::arch::{hold, prefetch};
use crate::os::memory;
use crate::span::{PAGE, Span};

/// All zeroes is a mutator that holds nothing. Most of its pages are never touched.
#[repr(C)]
pub struct Mutator {
    /// A bit for each kind whose cursors may hold something.
    kinds: Cell<u64>,
    /// Bytes that it has claimed since the heap last added them to its total.
    claimed: Cell<usize>,
    /// Bytes that it has freed and allocated again since then.
    pub(super) reused: Cell<usize>,
    /// It is changing a cursor in several steps, so a collection must leave them all alone.
    pub(super) is_busy: AtomicBool,
    /// Its newest object, unless that came from a plain bump. It is noted before it is taken.
    newest: AtomicUsize,
    cursors: [[Cursor; CLASSES]; Kind::COUNT],
}

/// Has each cell of `stretch` point to the next, and returns the last, which points to nothing.
///
/// # Safety
/// The stretch must be the caller's, and one or more cells of `size`.
#[inline(always)]
unsafe fn link_cells(stretch: Span, size: usize) -> usize {
    let last = stretch.end - size;
    let mut cell = stretch.start;
    // SAFETY: the caller's promise.
    unsafe {
        while cell < last {
            (cell as *mut usize).write(cell + size);
            // The next list is likely to come from there.
            prefetch(cell.wrapping_add(PAGE));
            cell += size;
        }
        (last as *mut usize).write(0);
    }
    last
}

impl Object {
    /// Whether it looks allocated, but is known to be waiting in some cache or in this stretch.
    #[inline]
    pub fn is_reserved(self, mutator: Option<&Mutator>) -> bool {
        let is_held = |mutator: &Mutator| mutator.cursor_for(self).holds(self.start());
        !self.block.is_large() && mutator.map_or_else(|| is_cached(self.start()), is_held)
    }
}

impl Mutator {
    #[inline(always)]
    pub fn cursor(&self, kind: Kind, class: SizeClass) -> &Cursor {
        &self.cursors[kind.index()][class.index()]
    }

    /// The cursor that would allocate a cell like this one.
    #[inline(always)]
    pub fn cursor_for(&self, cell: Object) -> &Cursor {
        self.cursor(cell.kind(), cell.block.class)
    }

    pub(super) fn note_kind(&self, kind: Kind) {
        self.kinds.set(self.kinds.get() | 1 << kind.index());
    }

    /// Its claims, for the heap's total. They are negative if it has shortened a stretch that the total includes.
    pub(super) fn take_claimed(&self) -> i64 {
        self.claimed.take() as isize as i64
    }

    fn kinds(&self) -> impl Iterator<Item = Kind> {
        (0..Kind::COUNT).filter(|index| self.kinds.get() & 1 << index != 0).filter_map(Kind::from_index)
    }

    pub(super) fn cursors(&self) -> impl Iterator<Item = &Cursor> {
        self.kinds().flat_map(|kind| &self.cursors[kind.index()]).filter(|cursor| cursor.size() != 0)
    }

    /// Allocates a cell if that needs no lock.
    #[inline(always)]
    pub fn allocate(&self, kind: Kind, class: SizeClass) -> Option<usize> {
        let cursor = self.cursor(kind, class);
        if let Some(cell) = self.bump(cursor).or_else(|| self.reuse(cursor, kind.is_zeroed())) {
            return Some(cell);
        }
        self.while_busy(|| {
            self.claimed.set(self.claimed.get().wrapping_add(cursor.advance()?));
            self.bump(cursor)
        })
    }

    /// As [`Cursor::bump`], and notes the cell as the newest.
    #[inline(always)]
    pub fn bump(&self, cursor: &Cursor) -> Option<usize> {
        self.note_newest(cursor.next_to_bump());
        cursor.bump()
    }

    #[inline(always)]
    pub fn note_newest(&self, object: usize) {
        self.newest.store(object, Relaxed);
        compiler_fence(SeqCst);
    }

    /// Visits some addresses, of which one lies in its newest object. `GC_malloc` spends no instruction on
    /// noting that, so the last cell of every cursor that it may have used is among them.
    pub fn for_each_newest(&self, mut visit: impl FnMut(usize)) {
        visit(self.newest.load(Relaxed));
        for kind in self.kinds().filter(|&kind| !kind.has_type() && kind != Kind::EPHEMERON) {
            self.cursors[kind.index()].iter().filter_map(Cursor::last_bumped).for_each(&mut visit);
        }
    }

    /// Call once it is retired, if its thread has had the time to store its newest object.
    pub fn forget_newest(&self) {
        self.note_newest(0);
        self.cursors().for_each(Cursor::forget_last_bumped);
    }

    /// Makes it all zeroes again, and gives its pages back.
    ///
    /// # Safety
    /// It must be retired, and no one may be using it.
    pub unsafe fn discard(&self) {
        let whole = Span::of(self);
        let pages = Span::new(whole.start.next_multiple_of(PAGE), whole.end / PAGE * PAGE);
        // SAFETY: the caller's promise, and every field is a cell for which zero is right.
        unsafe {
            if memory::discard(pages) {
                (whole.start as *mut u8).write_bytes(0, pages.start - whole.start);
                (pages.end as *mut u8).write_bytes(0, whole.end - pages.end);
            }
        }
    }

    /// Runs `work` with the cursors safe from [revocation](super::revocation).
    #[inline(always)]
    fn while_busy<T>(&self, work: impl FnOnce() -> T) -> T {
        // The flag is read only while this thread is stopped, so the order of its instructions is all that matters.
        self.is_busy.store(true, Relaxed);
        compiler_fence(SeqCst);
        let result = work();
        compiler_fence(SeqCst);
        self.is_busy.store(false, Relaxed);
        result
    }

    /// Keeps only the first `bytes` of a cursor's stretch, which are whole cells, and frees the rest.
    #[allow(dead_code)]
    pub fn shorten_stretch(&self, cursor: &Cursor, bytes: usize) {
        self.while_busy(|| self.claimed.set(self.claimed.get().wrapping_sub(cursor.shorten(bytes))));
    }

    /// Allocates the cell that this thread freed last.
    #[inline(always)]
    pub fn reuse(&self, cursor: &Cursor, zeroed: bool) -> Option<usize> {
        self.note_newest(cursor.next_to_reuse());
        let cell = cursor.reuse()?;
        self.reused.set(self.reused.get().wrapping_add(cursor.size()));
        if zeroed {
            // SAFETY: the cell is ours.
            unsafe { zero(Span::sized(cell, cursor.size())) };
        }
        Some(cell)
    }

    /// Allocates about a page of cells, if the cursor has them, links them after `head` through
    /// their first words, and stores the list in `list`.
    ///
    /// # Safety
    /// `head` must be a cell that the caller has just allocated, and `list` writable.
    pub unsafe fn chain(&self, kind: Kind, class: SizeClass, head: usize, list: *mut usize) {
        let cursor = self.cursor(kind, class);
        // SAFETY: the cells are this thread's, and stay in the stretch until the program can
        // reach them all. The list has an end at every moment.
        self.while_busy(|| unsafe {
            let mut last = head;
            let mut bytes = 0;
            (head as *mut usize).write_volatile(0);
            list.write_volatile(head);
            loop {
                let stretch = cursor.stretch();
                if !stretch.is_empty() {
                    let end = link_cells(stretch, cursor.size());
                    (hold(last) as *mut usize).write_volatile(stretch.start);
                    last = hold(end);
                    bytes += stretch.len();
                    cursor.end_stretch();
                }
                if bytes >= PAGE / 4 * 3 {
                    return;
                }
                let Some(claimed) = cursor.advance() else { return };
                self.claimed.set(self.claimed.get().wrapping_add(claimed));
            }
        })
    }

    /// Bytes handed to the program that the heap's total does not include yet. It wraps below
    /// zero when the total includes stretches that are still unused.
    pub fn uncounted_bytes(&self) -> usize {
        self.cursors().fold(self.claimed.get().wrapping_add(self.reused.get()), |bytes, cursor| {
            bytes.wrapping_sub(cursor.stretch().len())
        })
    }

    /// Bytes freed by the program that the heap's total does not include yet.
    pub fn cached_bytes(&self) -> usize {
        let cached = self.cursors().map(|cursor| cursor.cached(super::MAP.view()).count() * cursor.size());
        cached.fold(self.reused.get(), usize::wrapping_add)
    }

    /// Visits the cells that look allocated but are only waiting in a stretch or a cache.
    pub fn for_each_reserved(&self, view: View, mut visit: impl FnMut(Object)) {
        for cursor in self.cursors() {
            if let Some(block) = cursor.block.get() {
                block.cells_in(cursor.stretch()).for_each(&mut visit);
            }
            cursor.cached(view).for_each(&mut visit);
        }
    }
}

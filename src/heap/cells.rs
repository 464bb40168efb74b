//! Blocks of cells: handing them to threads, taking them back, and freeing single cells.

use super::block_info::{BlockInfo, Place, Shape};
use super::cursor::Cursor;
use super::states::{FREE, States};
use super::{Contents, Heap, Kind, Mutator, Object, Placement, SizeClass};
use crate::os::arch::prefetch;
use crate::os::vector;
use crate::span::Span;

/// A block is worth a visit when this fraction of it is free.
const WORTHWHILE: usize = 16;

/// Blocks with free cells, oldest first. Invariant: they are swept, and [`Place::Listed`].
#[derive(Clone, Copy)]
pub(super) struct BlockList {
    pub first: Option<&'static BlockInfo>,
    last: Option<&'static BlockInfo>,
}

impl BlockList {
    pub const EMPTY: BlockList = BlockList { first: None, last: None };

    fn push(&mut self, block: &'static BlockInfo) {
        block.place.set(Place::Listed);
        block.previous.set(self.last);
        block.next.set(None);
        match self.last.replace(block) {
            Some(last) => last.next.set(Some(block)),
            None => self.first = Some(block),
        }
    }

    fn remove(&mut self, block: &'static BlockInfo) {
        let (previous, next) = (block.previous.get(), block.next.get());
        match previous {
            Some(previous) => previous.next.set(next),
            None => self.first = next,
        }
        match next {
            Some(next) => next.previous.set(previous),
            None => self.last = previous,
        }
        block.place.set(Place::Aside);
    }
}

impl Heap {
    fn list_for(&mut self, kind: Kind, class: SizeClass) -> &mut BlockList {
        self.listed_kinds |= 1 << kind.index();
        &mut self.lists[kind.index()][class.index()]
    }

    /// Allocates a cell, moving the mutator's cursor to another block if need be.
    pub fn allocate_cell(&mut self, mutator: &Mutator, kind: Kind, class: SizeClass) -> Option<usize> {
        if let Some(cell) = mutator.allocate(kind, class) {
            return Some(cell);
        }
        let cursor = mutator.cursor(kind, class);
        self.disown(cursor);
        self.count_claims(mutator);
        let block = match self.list_for(kind, class).first {
            Some(block) => {
                self.list_for(kind, class).remove(block);
                block
            }
            None => self.new_cells(kind, class, cursor.filled.get().into())?,
        };
        if let Some(next) = self.list_for(kind, class).first {
            // Its description has just been touched, to unlink the one before.
            prefetch(next.states().as_ptr() as usize);
            prefetch(next.first);
            prefetch(next.next.get().map_or(0, |later| Span::of(later).start));
        }
        block.place.set(Place::Owned);
        self.set_free(block, 0);
        mutator.note_kind(kind);
        cursor.start_block(block);
        mutator.allocate(kind, class)
    }

    /// A block for a cursor that has `filled` so many.
    fn new_cells(&mut self, kind: Kind, class: SizeClass, filled: usize) -> Option<&'static BlockInfo> {
        // A false pointer to a small object without pointers keeps next to nothing.
        let placement =
            if kind.contents() == Contents::Leaf { Placement::Anywhere } else { Placement::PreferablyClean };
        let mut new_block = |filled| self.new_block(kind, Shape::Cells(class), class.block_bytes(filled), placement);
        // A short block can use a gap that would otherwise make the heap grow.
        new_block(filled).or_else(|| new_block(0))
    }

    /// Keeps threads from allocating in a block that no one owns, until it is next swept.
    pub(super) fn set_aside(&mut self, block: &'static BlockInfo) {
        if block.place.get() == Place::Listed {
            self.list_for(block.kind, block.class).remove(block);
        }
    }

    fn count_claims(&mut self, mutator: &Mutator) {
        let reused = mutator.reused.take() as u64;
        self.allocated = self.allocated.wrapping_add_signed(mutator.take_claimed()) + reused;
        self.freed += reused;
    }

    pub(super) fn set_free(&mut self, block: &BlockInfo, free: usize) {
        self.used += usize::from(block.free.replace(free as u16)) * block.size();
        self.used -= free * block.size();
    }

    /// Lists or releases a swept block that no one owns, as its free cells warrant.
    pub(super) fn settle(&mut self, block: &'static BlockInfo) {
        let (free, listed) = (usize::from(block.free.get()), block.place.get() == Place::Listed);
        if free == block.capacity() && !self.is_marking {
            self.set_aside(block);
            self.release_block(block);
        } else if !listed && free > 0 && (free * WORTHWHILE >= block.capacity() || self.is_thrifty) {
            self.list_for(block.kind, block.class).push(block);
        }
    }

    /// Takes back the block that a cursor is in, with the rest of its stretch.
    pub(super) fn disown(&mut self, cursor: &Cursor) {
        let Some(block) = cursor.block.take() else { return };
        let unused = cursor.stretch();
        if let Some((start, end)) = block.index_of(unused.start).zip(block.index_of(unused.end))
            && start < end
        {
            block.states().set(start..end, FREE);
            self.allocated -= unused.len() as u64;
        }
        cursor.end_stretch();
        block.place.set(Place::Aside);
        self.set_free(block, block.count() - vector::count_nonzero(block.states()));
        self.settle(block);
    }

    /// Makes a cell free at once.
    pub(super) fn free_cell(&mut self, cell: Object) {
        let block = cell.block;
        self.freed += block.size() as u64;
        block.states().set(cell.index..cell.index + 1, FREE);
        if block.place.get() != Place::Owned && block.epoch.get() == self.epoch {
            self.set_free(block, usize::from(block.free.get()) + 1);
            self.settle(block);
        }
    }

    fn flush(&mut self, cursor: &Cursor) {
        let view = self.map.view();
        while let Some(cell) = cursor.reuse().and_then(|cell| view.object(cell)) {
            self.free_cell(cell);
        }
    }

    /// Empties the mutator's cache for cells like this one, so that it can take more.
    pub fn make_room_for(&mut self, mutator: &Mutator, cell: Object) {
        let cursor = mutator.cursor_for(cell);
        mutator.note_kind(cell.kind());
        self.flush(cursor);
        cursor.open_cache(cell.block.size());
    }

    /// Takes back all that a mutator holds. Its thread is the caller, or is gone.
    pub fn retire(&mut self, mutator: &Mutator) {
        self.count_claims(mutator);
        for cursor in mutator.cursors() {
            self.flush(cursor);
            cursor.close_cache();
            self.disown(cursor);
            cursor.slow_down();
        }
    }
}

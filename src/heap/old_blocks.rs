//! Marks that outlast a sweep, and the blocks in which they save work.
//!
//! An *old* block is scanned word by word or by a description, and is mostly survivors. It is set aside, so that no
//! allocation writes to it, and the caller has the kernel write-protect its pages. Incremental mode
//! protects whole pieces of the heap instead, and leaves each block's `protection` alone.

use core::sync::atomic::Ordering::Relaxed;

use super::block_info::{BlockInfo, Place, Protection};
use super::states::{MARKED, OLD};
use super::{Contents, Heap};
use crate::os::vector;
use crate::policy::generations::is_old_block;
use crate::span::{PAGE, Runs, Span};

impl BlockInfo {
    pub(super) fn is_old(&self, live: usize) -> bool {
        matches!(self.kind.contents(), Contents::Words | Contents::LaidOut | Contents::Custom)
            && !self.is_perforated()
            && is_old_block(live, self.count())
    }
}

impl Heap {
    /// After a sweep that kept the marks, with the world still stopped: sets the old blocks
    /// aside, and visits the runs of those that are not write-protected already.
    pub fn protect_old_blocks(&mut self, protect: impl FnMut(Span)) {
        let mut runs = Runs::new(protect);
        for index in 0..self.arenas.len() {
            for block in self.map.blocks_in(self.arenas[index]) {
                if block.place.get() == Place::Owned || !block.is_old(block.used()) {
                    block.protection.set(Protection::None);
                    continue;
                }
                self.set_aside(block);
                if block.protection.replace(Protection::Intact) != Protection::Intact {
                    runs.add(block.span());
                }
            }
        }
        runs.finish();
    }

    /// How much of `piece` is in blocks that hold pointers and have no room for new objects.
    pub fn settled_bytes(&self, piece: Span) -> usize {
        let is_settled =
            |block: &&BlockInfo| block.place.get() == Place::Aside && block.kind.contents() != Contents::Leaf;
        self.map.blocks_in(piece).filter(is_settled).map(|block| block.span().intersect(piece).len()).sum()
    }

    /// How much of `piece` is in blocks, unless some object there is marked and has pointers.
    pub fn bytes_if_unmarked(&self, piece: Span) -> Option<usize> {
        let mut bytes = 0;
        for block in self.map.blocks_in(piece) {
            if block.kind.contents() != Contents::Leaf && block.marked_runs(piece).next().is_some() {
                return None;
            }
            // The final stop passes over a large object at one glance.
            bytes += if block.is_large() { PAGE } else { block.span().intersect(piece).len() };
        }
        Some(bytes)
    }

    /// The pages of the blocks that are write-protected.
    pub fn protected_pages(&self) -> impl Iterator<Item = Span> {
        self.blocks().filter(|block| block.protection.get() == Protection::Intact).map(BlockInfo::span)
    }

    /// Notes that `pages` have been written, and says how many bytes of them were write-protected.
    pub fn note_written(&self, pages: Span) -> usize {
        let mut bytes = 0;
        for block in self.map.blocks_in(pages).filter(|block| block.protection.get() != Protection::None) {
            block.protection.set(Protection::Written);
            bytes += block.span().intersect(pages).len();
        }
        bytes
    }

    /// Whether marks are left from an earlier marking.
    pub fn has_marks(&self) -> bool {
        self.has_marks
    }

    /// Ends marking with no sweep. What is marked stays so, until [`Heap::clear_marks`].
    pub fn abandon_marking(&mut self) {
        self.has_marks |= self.is_marking;
        self.is_marking = false;
    }

    /// Gets ready for a full marking, by forgetting what earlier ones left. The world must be stopped.
    pub fn clear_marks(&mut self) {
        self.map.blacklist.age();
        for &arena in self.arenas.iter() {
            self.clear_marks_in(arena);
        }
        self.finish_clearing_marks();
    }

    /// Clears the marks of the blocks that overlap `part`. The world may run, but no marker.
    pub fn clear_marks_in(&self, part: Span) {
        if !self.has_marks {
            return;
        }
        for block in self.map.blocks_in(part) {
            block.protection.set(Protection::None);
            if block.is_large() {
                block.block.set_marked(false);
            }
            if block.place.get() != Place::Owned {
                vector::replace(block.states(), MARKED, OLD);
                continue;
            }
            // Its owner stores to the states with no lock.
            for state in block.states().iter().filter(|state| state.load(Relaxed) == MARKED) {
                let _ = state.compare_exchange(MARKED, OLD, Relaxed, Relaxed);
            }
        }
    }

    /// Call when every part of the heap has had its marks cleared.
    pub fn finish_clearing_marks(&mut self) {
        self.has_marks = false;
    }
}

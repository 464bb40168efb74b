//! Marks that outlast a sweep, and the blocks in which they save work.
//!
//! An *elder* block is scanned word by word, and is mostly survivors. It is set aside, so that no
//! allocation writes to it, and *guarded*: the caller has the kernel track writes to its pages.

use super::block_info::{BlockInfo, Guard, Place};
use super::residency::Runs;
use super::states::{MARKED, OLD};
use super::{Contents, Heap};
use crate::os::vector;
use crate::span::Span;

impl BlockInfo {
    /// Below a half, scanning its survivors again costs less than leaving its free cells unused.
    pub(super) fn is_elder(&self, live: usize) -> bool {
        self.kind.contents() == Contents::Words && 2 * live >= self.count()
    }
}

impl Heap {
    /// After a sweep that kept the marks, with the world still stopped: sets the elder blocks
    /// aside, and visits the runs of those that are not guarded already.
    pub fn guard_elders(&mut self, guard: impl FnMut(Span)) {
        let mut runs = Runs::new(guard);
        // Out of the way while blocks are set aside, which leaves the arenas alone.
        let (map, arenas) = (self.map, core::mem::take(&mut self.arenas));
        for block in arenas.iter().flat_map(|&arena| map.blocks_in(arena)) {
            if block.place.get() == Place::Owned || !block.is_elder(block.count() - usize::from(block.free.get())) {
                block.guard.set(Guard::None);
                continue;
            }
            self.set_aside(block);
            if block.guard.replace(Guard::Intact) != Guard::Intact {
                runs.add(block.span());
            }
        }
        self.arenas = arenas;
        runs.finish();
    }

    /// The pages of the guarded blocks.
    pub fn guarded(&self) -> impl Iterator<Item = Span> {
        self.blocks().filter(|block| block.guard.get() == Guard::Intact).map(BlockInfo::span)
    }

    /// Notes that `pages` have been written, and says how many bytes of them were guarded.
    pub fn break_guards(&self, pages: Span) -> usize {
        let guarded = self.map.blocks_in(pages).filter(|block| block.guard.get() != Guard::None);
        guarded.inspect(|block| block.guard.set(Guard::Broken)).map(|block| block.span().intersect(pages).len()).sum()
    }

    /// Whether marks are left from an earlier marking.
    pub fn has_marks(&self) -> bool {
        self.has_marks
    }

    /// Ends marking with no sweep. What is marked stays so, until [`Heap::clear_marks`].
    pub fn abandon_marking(&mut self) {
        self.has_marks |= core::mem::take(&mut self.is_marking);
    }

    /// Forgets the marks that are left from an earlier marking. The world must be stopped.
    pub fn clear_marks(&mut self) {
        if !core::mem::take(&mut self.has_marks) {
            return;
        }
        for block in self.blocks() {
            block.guard.set(Guard::None);
            if !block.is_large() {
                vector::replace(block.states(), MARKED, OLD);
            } else {
                block.block.set_marked(false);
            }
        }
    }
}

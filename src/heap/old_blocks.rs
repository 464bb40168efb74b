//! Marks that outlast a sweep, and the blocks in which they save work.
//!
//! An *old* block is scanned word by word or by a description, and is mostly survivors. It is set aside, so that no
//! allocation writes to it, and the caller has the kernel write-protect its pages.

use super::block_info::{BlockInfo, Place, Protection};
use super::states::{MARKED, OLD};
use super::{Contents, Heap};
use crate::os::vector;
use crate::policy::generations::is_old_block;
use crate::span::{Runs, Span};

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

    /// Visits runs of `part` that cover its blocks with pointers and without room for new objects. Each run
    /// costs the caller a system call, so it goes on across the full blocks without pointers between them.
    pub fn for_each_settled_run(&self, part: Span, mut visit: impl FnMut(Span)) {
        let mut run = Span::EMPTY;
        let mut reach = 0;
        for block in
            self.map.blocks_in(part).filter(|block| block.place.get() == Place::Aside && !block.is_perforated())
        {
            let pages = block.span().intersect(part);
            if pages.start != reach && !run.is_empty() {
                visit(core::mem::take(&mut run));
            }
            reach = pages.end;
            if block.kind.contents() != Contents::Leaf {
                run = run.hull(pages);
            }
        }
        if !run.is_empty() {
            visit(run);
        }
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
        if !core::mem::take(&mut self.has_marks) {
            return;
        }
        for block in self.blocks() {
            block.protection.set(Protection::None);
            if block.is_large() {
                block.block.set_marked(false);
            }
            vector::replace(block.states(), MARKED, OLD);
        }
    }
}

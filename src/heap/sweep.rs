//! Sweeping: freeing what is not marked, in address order and in slices of any length.
//!
//! Only the states of cells are read and written, a vector at a time. No free cell is touched
//! until it is allocated.

use core::sync::atomic::Ordering::Relaxed;

use super::block_info::{BlockInfo, Place, Protection};
use super::cells::BlockList;
use super::states::{ABSENT, FREE, MARKED, OLD, WHITE};
use super::{Contents, Heap, Mutator, Object};
use crate::os::vector;
use crate::policy::Tally;
use crate::policy::residency::{Aging, gives_up_empty_pages};
use crate::span::{Runs, Span};

/// How a sweep is to go.
#[derive(Clone, Copy)]
pub struct Plan {
    /// How much older the free pages become, unless this collection does not count.
    pub aging: Option<Aging>,
    /// Reuse every free cell, even where that is slow.
    pub is_thrifty: bool,
    /// Leave the survivors marked, so that the next collection may skip them.
    pub keeps_marks: bool,
    /// Fill in [`Tally::freed_old_bytes`].
    pub counts_old: bool,
    /// Keep new objects out of the old blocks, which stay write-protected.
    pub sets_old_aside: bool,
    /// Sees each dead object before it is freed.
    pub on_free: Option<fn(Object)>,
}

impl Plan {
    /// Whether a block is to give up its empty pages. One that `was_passed_over` had free cells since the last
    /// sweep, and no thread wanted them.
    fn perforates(&self, block: &BlockInfo, was_passed_over: bool) -> bool {
        let is_short_of_memory = self.is_thrifty || self.aging == Some(Aging::ALL_GO_BACK);
        let is_needed = !is_short_of_memory && (!was_passed_over || self.aging.is_none());
        // Those who walk an enumerated block take its pages for its own.
        !block.kind.is_enumerated() && gives_up_empty_pages(block.used(), block.count(), is_needed)
    }
}

/// A sweep under way. Invariant: every block that starts below `position` is swept.
pub(super) struct Sweep {
    plan: Plan,
    position: usize,
    tally: Tally,
}

impl Sweep {
    /// Frees the dead cells of a block, and returns how many are free.
    fn sieve(&mut self, block: &'static BlockInfo) -> usize {
        if let Some(on_free) = self.plan.on_free {
            block.objects().filter(|object| !object.survives()).for_each(on_free);
        }
        let kept = if self.plan.keeps_marks { MARKED } else { OLD };
        let (before, after) = if block.protection.get() == Protection::Intact {
            // Allocation would have written to it, so all its objects are marked from before.
            (block.used(), block.used())
        } else if block.is_large() {
            let object = Object::new(block, 0);
            let (was_live, is_live) = (!object.is_free(), !object.is_free() && object.survives());
            let state = if object.is_marked() { kept } else { OLD };
            object.state().store(if is_live { state } else { FREE }, Relaxed);
            if !self.plan.keeps_marks && is_live {
                block.block.set_marked(false);
            }
            (usize::from(was_live), usize::from(is_live))
        } else {
            if self.plan.counts_old && !block.kind.is_immortal() {
                self.tally.freed_old_bytes += vector::count_with(block.states(), OLD) * block.size();
            }
            let keep = if block.kind.is_immortal() { MARKED | WHITE } else { MARKED };
            let (before, after) = vector::sieve(block.states(), keep, kept, ABSENT);
            (before - usize::from(block.absent.get()), after - usize::from(block.absent.get()))
        };
        if block.is_old(after) {
            self.tally.old_bytes += after * block.size();
            self.tally.old_holes += (block.count() - after) * block.size();
        } else if after > 0 {
            self.tally.holes += (block.capacity() - after) * block.size();
        }
        self.tally.live_objects += after;
        self.tally.freed_objects += before - after;
        self.tally.freed_bytes += (before - after) * block.size();
        match block.kind.contents() {
            Contents::Leaf => self.tally.leaf_bytes += after * block.size(),
            _ => self.tally.scanned_bytes += after * block.size(),
        }
        block.capacity() - after
    }
}

impl Heap {
    /// From now until the sweep, no block is released or changes its length. Returns false if
    /// that was so already.
    pub fn start_marking(&mut self) -> bool {
        assert!(!self.is_sweeping());
        !core::mem::replace(&mut self.is_marking, true)
    }

    /// How far the sweep under way has come.
    pub fn sweep_position(&self) -> Option<usize> {
        self.sweep.as_ref().map(|sweep| sweep.position)
    }

    pub fn is_sweeping(&self) -> bool {
        self.sweep.is_some()
    }

    /// Ends marking. The blocks that `mutators` own are swept now, while their threads are stopped.
    pub fn start_sweep<'a>(&mut self, plan: Plan, mutators: impl Iterator<Item = &'a Mutator>) {
        self.is_marking = false;
        self.is_thrifty = plan.is_thrifty;
        self.epoch = self.epoch.wrapping_add(1);
        assert!(plan.keeps_marks || !self.has_marks, "only a collection that keeps marks may start from some");
        self.has_marks = plan.keeps_marks;
        let listed = core::mem::take(&mut self.listed_kinds);
        for (_, lists) in self.lists.iter_mut().enumerate().filter(|(kind, _)| listed & 1 << kind != 0) {
            lists.fill(BlockList::EMPTY);
        }
        let sweep = self.sweep.insert(Sweep { plan, position: 0, tally: Tally::default() });
        for block in mutators.flat_map(Mutator::cursors).filter_map(|cursor| cursor.block.get()) {
            block.protection.set(Protection::None);
            sweep.sieve(block);
            block.epoch.set(self.epoch);
        }
    }

    /// Sweeps about `bytes` of the heap. Returns the tally once there is no more.
    pub fn sweep(&mut self, mut bytes: usize) -> Option<Tally> {
        let mut sweep = self.sweep.take()?;
        while let Some(part) = self.part_from(sweep.position, bytes) {
            self.sweep_part(&mut sweep, part);
            sweep.tally.idle_bytes += self.age(part, sweep.plan.aging);
            sweep.position = part.end;
            bytes = bytes.saturating_sub(part.len());
            if bytes == 0 {
                self.sweep = Some(sweep);
                return None;
            }
        }
        Some(sweep.tally)
    }

    fn sweep_part(&mut self, sweep: &mut Sweep, part: Span) {
        let blocks = self.map.blocks_in(part);
        // Neighbours tend to die together, and go back to the free list as one.
        let heap = core::cell::RefCell::new(self);
        let mut dead = Runs::new(|pages| heap.borrow_mut().release_pages(pages));
        for block in blocks {
            let emptied = heap.borrow_mut().sweep_block(sweep, block);
            if let Some(pages) = emptied {
                dead.add(pages);
            }
        }
        dead.finish();
    }

    /// Returns the block's pages if it is whole, and empty now. They are the caller's to release.
    fn sweep_block(&mut self, sweep: &mut Sweep, block: &'static BlockInfo) -> Option<Span> {
        if block.epoch.replace(self.epoch) == self.epoch {
            return None;
        }
        let was_passed_over = block.place.replace(Place::Aside) == Place::Listed;
        let free = sweep.sieve(block);
        self.set_free(block, free);
        if block.used() == 0 && !block.is_perforated() {
            return Some(self.forget_block(block));
        }
        if block.used() > 0 && sweep.plan.perforates(block, was_passed_over) {
            self.perforate(block);
        }
        if !(sweep.plan.sets_old_aside && block.is_old(block.used())) {
            self.settle(block);
        }
        None
    }
}

//! The memory beside the heap that holds the descriptions of its blocks.

use super::Kind;
use super::block_info::{BlockInfo, Shape};
use super::header::Block;
use super::states::LINE;
use crate::os::{Mapping, OutOfMemory};
use crate::span::Span;

/// Memory for [`BlockInfo`]s. A slot is reused only for another of the same size, so a thread
/// that follows a stale pointer with no lock still reads a `BlockInfo` and its states.
pub(super) struct Pool {
    /// By the number of cache lines of states, linked through `next`.
    unused: [Option<&'static BlockInfo>; 33],
    fresh: Span,
    mapped: usize,
    /// From this size on, it takes huge pages.
    least_huge_size: usize,
}

impl Pool {
    /// From this size on, marking would spend its time on misses in the TLB.
    const HUGE: usize = 1 << 20;

    pub const fn new() -> Pool {
        Pool { unused: [None; 33], fresh: Span::EMPTY, mapped: 0, least_huge_size: Self::HUGE }
    }

    pub fn avoid_huge_pages(&mut self) {
        self.least_huge_size = usize::MAX;
    }

    /// Makes sure that the next [`Pool::describe`] of this shape and length has a slot.
    pub fn reserve(&mut self, shape: Shape, bytes: usize) -> Result<(), OutOfMemory> {
        let lines = shape.count(bytes).div_ceil(LINE);
        if self.unused[lines].is_none() && self.fresh.len() < (lines + 1) * LINE {
            let small = || Mapping::new((self.mapped / 2).clamp(60 << 10, Self::HUGE));
            let mapping =
                if self.mapped >= self.least_huge_size { Mapping::huge().or_else(|_| small()) } else { small() };
            self.fresh = mapping?.leak();
            self.mapped += self.fresh.len();
        }
        Ok(())
    }

    /// # Safety
    /// The memory must be aligned to a cache line, and the pool's for ever.
    pub unsafe fn donate(&mut self, memory: Span) {
        self.fresh = memory;
    }

    /// Describes a block whose cells are all free.
    pub fn describe(&mut self, block: Block, kind: Kind, shape: Shape, epoch: u8) -> &'static BlockInfo {
        let info = BlockInfo::new(block, kind, shape, epoch);
        let lines = info.count().div_ceil(LINE);
        let slot = match self.unused[lines] {
            Some(unused) => {
                self.unused[lines] = unused.next.get();
                Span::of(unused).start
            }
            None => {
                let slot = self.fresh.start;
                self.fresh.start += (lines + 1) * LINE;
                assert!(self.fresh.start <= self.fresh.end, "a slot was reserved");
                slot
            }
        } as *mut BlockInfo;
        // SAFETY: the slot is unused, and has `lines` more lines.
        unsafe {
            slot.add(1).write_bytes(0, lines);
            slot.write(info);
            &*slot
        }
    }

    pub fn recycle(&mut self, info: &'static BlockInfo) {
        info.next.set(self.unused[info.count().div_ceil(LINE)].replace(info));
    }
}

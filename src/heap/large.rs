//! Objects that are blocks of their own.

use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::compiler_fence;

use super::block_info::{BlockInfo, Shape};
use super::states::{FREE, NEW};
use super::{GRANULE, Heap, Kind, Object, Placement};
use crate::span::{PAGE, Span};

/// The length of a block that holds `bytes` at `alignment`, wherever it starts.
pub fn large_block_bytes(bytes: usize, alignment: usize) -> Option<usize> {
    let total = bytes.max(1).checked_add(alignment.max(GRANULE))?.checked_next_multiple_of(PAGE)?;
    (total <= isize::MAX as usize).then_some(total)
}

impl Heap {
    /// Allocates an object that is not yet zeroed: see [`super::PageMap::zero`].
    pub fn allocate_large(
        &mut self,
        kind: Kind,
        bytes: usize,
        alignment: usize,
        placement: Placement,
    ) -> Option<Object> {
        let block =
            self.new_block(kind, Shape::Large { alignment }, large_block_bytes(bytes, alignment)?, placement)?;
        self.allocated += block.size() as u64;
        // A marker thread may come upon it before it is zeroed, and would follow a stale trailer.
        Object::new(block, 0).clear_type();
        compiler_fence(SeqCst);
        Some(self.adopt_large(block))
    }

    pub(super) fn adopt_large(&mut self, block: &'static BlockInfo) -> Object {
        let object = Object::new(block, 0);
        object.state().store(NEW, Relaxed);
        self.set_free(block, 0);
        object
    }

    /// Grows a large object into the free block above it, and returns the part not yet zeroed.
    pub fn extend_large(&mut self, object: Object, bytes: usize) -> Option<Span> {
        let end = object.start().checked_add(bytes)?.checked_next_multiple_of(PAGE)?;
        let added = Span::new(object.span().end, end);
        if self.is_marking || self.is_sweeping() || added.is_empty() {
            return None;
        }
        let above = self.free_list.first_fit(added.len(), added.start).filter(|block| block.start() == added.start)?;
        self.take_pages(above, added);
        self.buffers -= object.block.buffer_bytes();
        object.block.set_end(end);
        self.buffers += object.block.buffer_bytes();
        self.map.assign(added, Some(object.block));
        self.used += added.len();
        self.allocated += added.len() as u64;
        Some(added)
    }

    pub(super) fn free_large(&mut self, object: Object) {
        self.freed += object.block.size() as u64;
        object.state().store(FREE, Relaxed);
        object.block.block.set_marked(false);
        self.set_free(object.block, 1);
        // A marker may be scanning it. The sweep will release it.
        if !self.is_marking {
            let pages = object.block.span();
            self.release_block(object.block);
            self.discard_if_huge(pages);
        }
    }
}

//! A set of objects that leaves their marks alone, for tracing the heap a second time.

use super::{GRANULE, Heap, Object};
use crate::containers::Buffer;
use crate::os::Mapping;
use crate::span::Span;

/// A bit for each granule of the heap as it was when the set was made.
pub struct ObjectSet {
    /// Each arena, and how many bytes of heap lie below it.
    arenas: Buffer<(Span, usize)>,
    bits: Mapping,
}

impl ObjectSet {
    pub fn new(heap: &Heap) -> Option<ObjectSet> {
        let (mut arenas, mut below) = (Buffer::new(), 0);
        for &arena in heap.arenas() {
            arenas.push((arena, below)).ok()?;
            below += arena.len();
        }
        Some(ObjectSet { arenas, bits: Mapping::new(below / GRANULE / 8).ok()? })
    }

    fn locate(&self, object: Object) -> (*mut u8, u8) {
        let (arena, below) = self.arenas[self.arenas.partition_point(|(arena, _)| arena.end <= object.start())];
        assert!(arena.contains(object.start()));
        let granule = (below + object.start() - arena.start) / GRANULE;
        ((self.bits.span().start + granule / 8) as *mut u8, 1 << (granule % 8))
    }

    pub fn contains(&self, object: Object) -> bool {
        let (byte, bit) = self.locate(object);
        // SAFETY: within the mapping.
        unsafe { *byte & bit != 0 }
    }

    /// Returns whether the object is new to the set.
    pub fn insert(&mut self, object: Object) -> bool {
        let (byte, bit) = self.locate(object);
        // SAFETY: within the mapping.
        unsafe { byte.replace(*byte | bit) & bit == 0 }
    }
}

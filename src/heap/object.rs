//! A known object, as opposed to a word that may or may not point to one.

use core::sync::atomic::{AtomicU8, Ordering::Relaxed};

use super::block_info::BlockInfo;
use super::page_map::View;
use super::states::{MARKED, NEW, OLD, WHITE};
use super::{Kind, MAP, Trailer};
use crate::span::Span;

/// A cell, or the one object of a large block. Invariant: `index` is below the block's count.
#[derive(Clone, Copy)]
pub struct Object {
    pub block: &'static BlockInfo,
    pub(super) index: usize,
}

/// A number of objects, and the bytes that they take. The sums wrap.
#[derive(Clone, Copy)]
pub struct Amount {
    pub objects: usize,
    pub bytes: usize,
}

impl Amount {
    pub const NONE: Amount = Amount { objects: 0, bytes: 0 };

    #[inline(always)]
    pub fn add(&mut self, object: Object) {
        self.merge(Amount { objects: 1, bytes: object.block.size() });
    }

    #[inline(always)]
    pub fn merge(&mut self, other: Amount) {
        self.objects = self.objects.wrapping_add(other.objects);
        self.bytes = self.bytes.wrapping_add(other.bytes);
    }
}

/// Whether what `address` points into will outlive the marking under way, as things stand.
/// Anything outside the heap does.
pub fn survives(address: usize) -> bool {
    judge(address, Object::survives)
}

/// Applies `verdict` to the object at `address`. Freed memory fails, and foreign memory passes.
pub fn judge(address: usize, verdict: fn(Object) -> bool) -> bool {
    let view = MAP.view();
    match view.cell(address) {
        Some(cell) => !cell.is_free() && verdict(cell),
        None => !view.was_freed(address),
    }
}

impl View {
    /// The cell that holds `address`, free or not. Any address will do, at any time.
    #[inline(always)]
    pub fn cell(self, address: usize) -> Option<Object> {
        let block = self.block(address)?;
        // The block may be released and described anew as we look.
        block.index_of(address).filter(|&index| index < block.count()).map(|index| Object { block, index })
    }

    /// The allocated object that holds `address`.
    #[inline(always)]
    pub fn object(self, address: usize) -> Option<Object> {
        self.cell(address).filter(|object| !object.is_free())
    }

    /// The allocated object that holds `address`, unless it is marked.
    ///
    /// # Safety
    /// No block may be released meanwhile, which holds throughout marking.
    #[inline(always)]
    pub unsafe fn white_object(self, address: usize) -> Option<Object> {
        let block = self.block(address)?;
        Some(Object { block, index: block.index_of(address)? }).filter(|cell| cell.state().load(Relaxed) & WHITE != 0)
    }
}

impl Object {
    pub(super) fn new(block: &'static BlockInfo, index: usize) -> Object {
        debug_assert!(index < block.count());
        Object { block, index }
    }

    #[inline(always)]
    pub(super) fn state(self) -> &'static AtomicU8 {
        // SAFETY: the invariant.
        unsafe { &*self.block.states().as_ptr().add(self.index) }
    }

    #[inline(always)]
    pub fn start(self) -> usize {
        self.block.address_of(self.index)
    }

    /// All of it, padding and trailer included.
    #[inline(always)]
    pub fn span(self) -> Span {
        let start = self.start();
        Span::new(start, start + self.block.size())
    }

    /// The part that the program may use.
    pub fn payload(self) -> Span {
        Span::sized(self.start(), self.block.size() - Trailer::bytes(self.kind()))
    }

    #[inline(always)]
    pub fn kind(self) -> Kind {
        self.block.kind
    }

    #[inline(always)]
    pub fn is_free(self) -> bool {
        self.state().load(Relaxed) & (WHITE | MARKED) == 0
    }

    #[inline]
    pub fn is_marked(self) -> bool {
        if self.block.is_large() { self.block.block.is_marked() } else { self.state().load(Relaxed) == MARKED }
    }

    /// Whether the collection under way will keep it, as things stand.
    #[inline]
    pub fn survives(self) -> bool {
        self.is_marked() || self.kind().is_immortal()
    }

    /// Between collections: whether the last one kept it.
    pub fn survived(self) -> bool {
        self.survives() || self.state().load(Relaxed) == OLD
    }

    #[inline]
    pub fn mark(self) {
        if self.block.is_large() {
            self.block.block.set_marked(true);
        }
        // For a large object too, so that further pointers to it need not look at its header.
        self.mark_cell();
    }

    /// Clears its mark, and says what [`Object::survived`] is to answer.
    pub fn whiten(self, survived: bool) {
        self.state().store(if survived { OLD } else { NEW }, Relaxed);
        if self.block.is_large() {
            self.block.block.set_marked(false);
        }
    }

    #[inline(always)]
    pub fn mark_cell(self) {
        self.state().store(MARKED, Relaxed);
    }

    /// Its type's name if it has one, or else its kind's.
    pub fn label(self) -> &'static [u8] {
        self.trailer().and_then(Trailer::object_type).and_then(|of| of.name()).unwrap_or(self.kind().name().as_bytes())
    }
}

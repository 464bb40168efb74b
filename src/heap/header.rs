//! The two words at the start of every block, as in K&R's `malloc`.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::span::Span;

#[repr(C)]
struct Header {
    /// The length of the block, header included, in units of a header.
    size: AtomicUsize,
    /// In a free block, the next free one. In a used block, only the [`MARK`].
    next: AtomicUsize,
}

const UNIT: usize = size_of::<Header>();
const MARK: usize = 1;

/// Whole pages of the heap. Invariant: they start with a header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Block(core::num::NonZeroUsize);

impl Block {
    /// Not a block. Its header must never be used.
    pub(super) const NOWHERE: Block = Block(core::num::NonZeroUsize::MIN);

    /// Writes a header.
    ///
    /// # Safety
    /// The pages must be the heap's, and the header must overwrite nothing in use.
    pub unsafe fn format(pages: Span, next: Option<Block>) -> Block {
        let block = Block(pages.start.try_into().expect("no block starts at null"));
        block.set_end(pages.end);
        block.set_next(next);
        block
    }

    fn header(self) -> &'static Header {
        // SAFETY: the invariant, and the heap's pages are never unmapped.
        unsafe { &*(self.start() as *const Header) }
    }

    pub fn start(self) -> usize {
        self.0.get()
    }

    pub fn span(self) -> Span {
        Span::sized(self.start(), self.header().size.load(Relaxed) * UNIT)
    }

    pub(super) fn set_end(self, end: usize) {
        self.header().size.store((end - self.start()) / UNIT, Relaxed);
    }

    pub(super) fn next(self) -> Option<Block> {
        (self.header().next.load(Relaxed) & !MARK).try_into().ok().map(Block)
    }

    pub(super) fn set_next(self, next: Option<Block>) {
        self.header().next.store(next.map_or(0, Block::start), Relaxed);
    }

    pub(super) fn is_marked(self) -> bool {
        self.header().next.load(Relaxed) & MARK != 0
    }

    pub(super) fn set_marked(self, marked: bool) {
        self.header().next.store(if marked { MARK } else { 0 }, Relaxed);
    }
}

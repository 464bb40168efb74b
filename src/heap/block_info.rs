//! What the heap knows about a used block. It lies beside the heap, so marking cells writes no
//! page of the program's, and it is followed by the states of the block's cells.

use core::cell::Cell;
use core::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};

use super::header::Block;
use super::states::{LINE, MARKED};
use super::{Contents, GRANULE, Kind, Object, SizeClass, entry};
use crate::os::vector;
use crate::span::Span;

/// Bits of [`BlockInfo::flags`], so that a hot loop can test for all its rare cases at once.
pub mod flag {
    /// Nothing in it is scanned.
    pub const LEAF: u8 = 1;
    /// It holds one object, which is marked through the header.
    pub const LARGE: u8 = 2;
    /// Its kind is not one of the four plain ones.
    pub const SPECIAL: u8 = 4;
    /// Some object in it has, or once had, a finalizer or a weak link inside.
    pub const ATTACHED: u8 = 8;
    /// An ephemeron waits for some object in it to be marked.
    pub const AWAITED: u8 = 16;
    /// Some object in it is, or once was, an ephemeron's key or a weak link's typed target. Implies `ATTACHED`.
    pub const KEYED: u8 = 32;
    /// Only the collecting thread may trace its objects. Implies `SPECIAL`.
    pub const DEFERRED: u8 = 64;
    /// It has [given up](super::perforation) some of its pages.
    pub const PERFORATED: u8 = 128;
}

/// Who may allocate from a block of cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    /// No one: it has too few free cells, or awaits the sweep.
    Aside,
    /// Whoever takes it from the list of its kind and class.
    Listed,
    /// The thread whose cursor is in it.
    Owned,
}

/// Whether writes to a block are tracked between collections. See [`super::old_blocks`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Protection {
    None,
    /// None has been seen since the last collection.
    Intact,
    Written,
}

pub(super) type Link = Cell<Option<&'static BlockInfo>>;

/// Invariants: `count` cells run from `first` to the end of the block. `free` counts the free
/// ones once the block is swept, but is zero while it is owned. The `Cell`s belong to the
/// holder of the heap.
#[repr(C, align(64))]
pub struct BlockInfo {
    pub(super) first: usize,
    size: AtomicUsize,
    /// 2^32 / size, rounded up; zero for a large object.
    pub(super) reciprocal: u32,
    count: u16,
    flags: AtomicU8,
    pub kind: Kind,
    pub(super) class: SizeClass,
    pub(super) place: Cell<Place>,
    /// The heap's epoch when it was last swept.
    pub(super) epoch: Cell<u8>,
    pub(super) protection: Cell<Protection>,
    pub(super) free: Cell<u16>,
    /// See [`super::Target::gray`].
    pub(super) gray_bytes: u16,
    pub(super) block: Block,
    pub(super) previous: Link,
    pub(super) next: Link,
    /// Its index among the enumerated blocks.
    pub(super) list_index: Cell<u32>,
    /// How many cells are [absent](super::perforation).
    pub(super) absent: Cell<u16>,
    _fill: [u8; 5 * (8 - crate::span::WORD)],
    /// Stand just before the states, as those of the cells that the header would be in. They are free.
    header_states: [u8; 2],
}

const _: () = assert!(size_of::<BlockInfo>() == LINE);

// SAFETY: other threads read only the fields that are atomic or never change.
unsafe impl Sync for BlockInfo {}

/// A description and its first line of states.
#[repr(C)]
pub(super) struct WithStates(pub BlockInfo, [AtomicU8; LINE]);

/// Stands in for the block of an address that is in none, for a loop that does not branch. It takes
/// any address to its one cell, which is free.
pub(super) static NO_BLOCK: WithStates = WithStates(
    BlockInfo {
        first: 0,
        size: AtomicUsize::new(0),
        reciprocal: 0,
        count: 1,
        flags: AtomicU8::new(0),
        kind: Kind::ATOMIC,
        class: SizeClass::SMALLEST,
        place: Cell::new(Place::Aside),
        epoch: Cell::new(0),
        protection: Cell::new(Protection::None),
        free: Cell::new(1),
        block: Block::NOWHERE,
        previous: Cell::new(None),
        next: Cell::new(None),
        list_index: Cell::new(0),
        gray_bytes: 0,
        _fill: [0; _],
        absent: Cell::new(0),
        header_states: [0; 2],
    },
    [const { AtomicU8::new(0) }; LINE],
);

/// How a block is to be cut.
#[derive(Clone, Copy)]
pub(super) enum Shape {
    Cells(SizeClass),
    Large { alignment: usize },
}

impl Shape {
    pub(super) fn count(self, bytes: usize) -> usize {
        match self {
            Shape::Cells(class) => (bytes - GRANULE) / class.size(),
            Shape::Large { .. } => 1,
        }
    }
}

impl BlockInfo {
    pub(super) fn new(block: Block, kind: Kind, shape: Shape, epoch: u8) -> BlockInfo {
        let pages = block.span();
        let count = shape.count(pages.len());
        let (first, class, reciprocal, large) = match shape {
            Shape::Cells(class) => (pages.end - count * class.size(), class, u32::MAX / class.size() as u32 + 1, 0),
            Shape::Large { alignment } => {
                ((pages.start + GRANULE).next_multiple_of(alignment), SizeClass::SMALLEST, 0, flag::LARGE)
            }
        };
        let tracing = match kind.contents() {
            Contents::Leaf => flag::LEAF,
            Contents::Words | Contents::LaidOut | Contents::Custom => 0,
            Contents::Typed | Contents::Pair => flag::DEFERRED,
        };
        let gray_bytes = match kind.contents() {
            Contents::Words => class.size() as u16,
            Contents::LaidOut => (class.size() + entry::LAID_OUT_CELL) as u16,
            Contents::Custom => (class.size() + entry::CUSTOM) as u16,
            Contents::Leaf | Contents::Typed | Contents::Pair => 0,
        };
        let special = if kind.is_plain() { 0 } else { flag::SPECIAL };
        BlockInfo {
            first,
            size: AtomicUsize::new((pages.end - first) / count),
            reciprocal,
            count: count as u16,
            flags: AtomicU8::new(large | tracing | special),
            kind,
            class,
            place: Cell::new(Place::Aside),
            epoch: Cell::new(epoch),
            protection: Cell::new(Protection::None),
            free: Cell::new(count as u16),
            block,
            previous: Cell::new(None),
            next: Cell::new(None),
            list_index: Cell::new(0),
            gray_bytes,
            _fill: [0; _],
            absent: Cell::new(0),
            header_states: [0; 2],
        }
    }

    /// The size of each object.
    #[inline(always)]
    pub fn size(&self) -> usize {
        self.size.load(Relaxed)
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.count.into()
    }

    /// How many of its cells can be allocated.
    pub(super) fn capacity(&self) -> usize {
        self.count() - usize::from(self.absent.get())
    }

    /// How many of its cells count as used: all of them, while it is owned.
    pub(super) fn used(&self) -> usize {
        self.capacity() - usize::from(self.free.get())
    }

    pub(super) fn is_perforated(&self) -> bool {
        self.flags() & flag::PERFORATED != 0
    }

    #[inline(always)]
    pub fn flags(&self) -> u8 {
        self.flags.load(Relaxed)
    }

    /// Only the holder of the heap may change flags.
    pub fn set_flag(&self, flag: u8) {
        self.flags.store(self.flags() | flag, Relaxed);
    }

    pub fn clear_flag(&self, flag: u8) {
        self.flags.store(self.flags() & !flag, Relaxed);
    }

    #[inline(always)]
    pub fn is_large(&self) -> bool {
        self.flags() & flag::LARGE != 0
    }

    /// The block's pages, found without touching them. It includes any that the block has given up.
    pub fn span(&self) -> Span {
        Span::new(self.block.start(), self.address_of(self.count()))
    }

    /// Its size if it is one large object without pointers, and otherwise zero.
    pub(super) fn buffer_bytes(&self) -> usize {
        if self.is_large() && self.flags() & flag::LEAF != 0 { self.size() } else { 0 }
    }

    /// Moves the end of a large object.
    pub(super) fn set_end(&self, end: usize) {
        self.block.set_end(end);
        self.size.store(end - self.first, Relaxed);
    }

    #[inline(always)]
    pub(super) fn address_of(&self, index: usize) -> usize {
        self.first + index * self.size()
    }

    /// The cell that holds `address`, which is in the block. One in the header gets `None`.
    #[inline(always)]
    pub(super) fn index_of(&self, address: usize) -> Option<usize> {
        Some(((address.checked_sub(self.first)? as u64).wrapping_mul(self.reciprocal.into()) >> 32) as usize)
    }

    /// One for each cell, then free ones to fill a line.
    #[inline(always)]
    pub(super) fn states(&self) -> &[AtomicU8] {
        let first = (core::ptr::from_ref(self) as usize + size_of::<BlockInfo>()) as *const AtomicU8;
        // SAFETY: the pool put them there.
        unsafe { core::slice::from_raw_parts(first, (self.count() + LINE - 1) & !(LINE - 1)) }
    }

    pub(super) fn indices_in(&self, span: Span) -> core::ops::Range<usize> {
        let span = span.intersect(Span::new(self.first, self.span().end));
        let index = |address| self.index_of(address).unwrap_or(0);
        if span.is_empty() { 0..0 } else { index(span.start)..index(span.end - 1) + 1 }
    }

    /// The cells that overlap `span`, free or not.
    pub fn cells_in(&'static self, span: Span) -> impl Iterator<Item = Object> {
        self.indices_in(span).map(move |index| Object::new(self, index))
    }

    /// The runs of marked objects that overlap `span`. The program may free cells meanwhile, so each state
    /// counts only once: a run whose first cell has just been freed must not come out empty and end the walk.
    pub fn marked_runs(&'static self, span: Span) -> impl Iterator<Item = Span> {
        let mut cells = self.indices_in(span);
        core::iter::from_fn(move || {
            let run = if !self.is_large() {
                let start = vector::find_byte(self.states(), cells.start, cells.end, MARKED, true);
                start..vector::find_byte(self.states(), start + 1, cells.end, MARKED, false)
            } else if self.block.is_marked() {
                cells.clone()
            } else {
                0..0
            };
            cells.start = run.end;
            (!run.is_empty()).then(|| Span::new(self.address_of(run.start), self.address_of(run.end)))
        })
    }

    /// The cells that are not free.
    pub fn objects(&'static self) -> impl Iterator<Item = Object> {
        (0..self.count()).map(move |index| Object::new(self, index)).filter(|object| !object.is_free())
    }
}

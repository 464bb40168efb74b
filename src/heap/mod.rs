//! The heap: K&R's free list of blocks, a page map over them, and cells within them.
//!
//! ```text
//! arena:  | header  free         | header  one large object | header  cell cell cell cell |
//! map:      null null null null    info info info info info   info info info info info info
//! ```
//!
//! A [`Heap`] is a plain value that knows nothing of roots, threads or when to collect.

mod blacklist;
mod block_info;
mod cells;
mod check;
mod cursor;
mod free_index;
mod free_list;
mod growth;
mod header;
mod kind;
mod large;
mod mutator;
mod object;
mod object_set;
mod old_blocks;
mod page_map;
mod perforation;
mod pool;
mod residency;
mod revocation;
mod size_class;
mod states;
mod sweep;
mod target;
#[cfg(test)]
pub mod tests;
mod trailer;

pub use blacklist::Placement;
use block_info::Shape;
pub use block_info::{BlockInfo, flag};
use cells::BlockList;
pub use check::Invariant;
use check::ensure;
use free_list::FreeList;
pub use growth::{Growth, Source};
use header::Block;
pub use kind::{Contents, Kind, entry};
pub use large::large_block_bytes;
pub use mutator::Mutator;
pub use object::{Amount, Object, judge, survives};
pub use object_set::ObjectSet;
pub use page_map::{PageMap, View};
use pool::Pool;
pub use revocation::Registers;
pub use size_class::{LARGEST_CELL, SizeClass};
pub use sweep::Plan;
pub use target::Target;
pub use trailer::{Counts, Trailer, Type};

use crate::containers::Buffer;
use crate::os::OutOfMemory;
use crate::policy::residency::Patience;
use crate::span::{PAGE, Span};

/// The alignment of every object, and the unit of their sizes.
pub const GRANULE: usize = 16;

/// The page map of the process-wide heap, which is read with no lock.
pub static MAP: PageMap = PageMap::new();

/// Invariants: blocks tile the arenas; each is on the free list or in the page map.
pub struct Heap {
    pub map: &'static PageMap,
    /// Ascending, and no two touch.
    arenas: Buffer<Span>,
    free_list: FreeList,
    pool: Pool,
    lists: [[BlockList; size_class::CLASSES]; Kind::COUNT],
    /// A bit for each kind whose lists may hold blocks.
    listed_kinds: u64,
    /// Whether it has ever had an object that a `GC_type` may trace.
    pub has_had_callback_types: bool,
    /// The blocks of the kinds that are enumerated.
    enumerated: Buffer<&'static BlockInfo>,
    /// Counts sweeps.
    epoch: u8,
    sweep: Option<sweep::Sweep>,
    is_marking: bool,
    /// Whether marks are left from an earlier marking.
    has_marks: bool,
    is_thrifty: bool,
    pub is_executable: bool,
    /// The most that `size` may be.
    pub limit: usize,
    /// The length of all arenas.
    pub size: usize,
    /// Bytes of free pages whose memory went back to the kernel.
    pub returned: usize,
    /// Bytes of such pages that have ever been needed again.
    retaken: u64,
    patience: Patience,
    /// The length of all used blocks.
    pub taken: usize,
    /// Bytes of objects, dead or alive, counting all of each owned block.
    pub used: usize,
    /// The part of `taken` that is large objects without pointers.
    buffers: usize,
    /// Below this `size`, huge pages are thought too slow.
    least_huge_size: usize,
    /// Bytes ever allocated, but see [`Mutator::uncounted_bytes`].
    pub allocated: u64,
    /// Bytes ever freed one by one.
    pub freed: u64,
}

impl Heap {
    pub const fn new(map: &'static PageMap) -> Heap {
        Heap {
            map,
            arenas: Buffer::new(),
            free_list: FreeList::new(),
            pool: Pool::new(),
            lists: [[BlockList::EMPTY; size_class::CLASSES]; Kind::COUNT],
            listed_kinds: 0,
            has_had_callback_types: false,
            enumerated: Buffer::new(),
            epoch: 0,
            sweep: None,
            is_marking: false,
            has_marks: false,
            is_thrifty: false,
            is_executable: false,
            limit: usize::MAX,
            size: 0,
            returned: 0,
            retaken: 0,
            patience: Patience::new(),
            taken: 0,
            used: 0,
            buffers: 0,
            least_huge_size: 0,
            allocated: 0,
            freed: 0,
        }
    }

    pub fn arenas(&self) -> &[Span] {
        &self.arenas
    }

    /// The lowest arena that ends above `address`.
    pub fn arena_from(&self, address: usize) -> Option<Span> {
        self.arenas.get(self.arenas.partition_point(|arena| arena.end <= address)).copied()
    }

    /// The next piece of the heap at or above `address`, of at most `bytes`, for a walk in slices.
    pub fn part_from(&self, address: usize, bytes: usize) -> Option<Span> {
        let arena = self.arena_from(address)?;
        Some(Span::sized(address.max(arena.start), bytes.max(PAGE) & !(PAGE - 1)).intersect(arena))
    }

    pub fn contains(&self, address: usize) -> bool {
        self.arena_from(address).is_some_and(|arena| arena.contains(address))
    }

    /// Every used block, in the order of [`PageMap::blocks_in`].
    pub fn blocks(&self) -> impl Iterator<Item = &'static BlockInfo> {
        self.arenas.iter().flat_map(|&arena| self.map.blocks_in(arena))
    }

    /// The objects of a kind that is uncollectable and scanned, mortal or counted.
    pub fn objects_of(&self, kind: Kind) -> impl Iterator<Item = Object> {
        debug_assert!(kind.is_enumerated());
        self.enumerated.iter().filter(move |block| block.kind == kind).flat_map(|block| block.objects())
    }

    /// Whether a block for an object of `bytes` can be had without growing.
    pub fn has_room_for(&self, bytes: usize) -> bool {
        self.free_list.longest() >= bytes.saturating_add(GRANULE)
    }

    /// Frees an allocated object at once.
    pub fn free(&mut self, object: Object) {
        if object.block.is_large() { self.free_large(object) } else { self.free_cell(object) }
    }

    fn take_pages(&mut self, from: Block, pages: Span) {
        if pages.end < from.span().end {
            self.touch(pages.end);
        }
        self.free_list.take(from, pages);
        self.note_taken(pages);
        self.taken += pages.len();
    }

    fn take_block(&mut self, bytes: usize, placement: Placement) -> Option<Block> {
        let (from, pages) = self.choose_pages(bytes, placement)?;
        self.take_pages(from, pages);
        // SAFETY: just taken.
        Some(unsafe { Block::format(pages, None) })
    }

    /// Takes a block from the free list, with all its cells free.
    fn new_block(
        &mut self,
        kind: Kind,
        shape: Shape,
        bytes: usize,
        placement: Placement,
    ) -> Option<&'static BlockInfo> {
        self.enumerated.reserve(usize::from(kind.is_enumerated())).ok()?;
        if self.pool.reserve(shape, bytes).is_err() {
            self.lend_to_pool().ok()?;
        }
        let block = self.take_block(bytes, placement)?;
        let info = self.pool.describe(block, kind, shape, self.epoch);
        self.has_had_callback_types |= kind.contents() == Contents::Typed;
        if kind.is_enumerated() {
            info.list_index.set(self.enumerated.len() as u32);
            self.enumerated.push(info).ok()?;
        }
        self.map.assign(info.span(), Some(info));
        self.buffers += info.buffer_bytes();
        Some(info)
    }

    /// When the heap has taken all the address space, it gives the pool an immortal object.
    fn lend_to_pool(&mut self) -> Result<(), OutOfMemory> {
        const BYTES: usize = 4 * PAGE;
        let block = self.take_block(BYTES, Placement::Anywhere).ok_or(OutOfMemory)?;
        let alignment = align_of::<BlockInfo>();
        // SAFETY: the object is never freed.
        unsafe { self.pool.donate(Span::new(block.start() + alignment, block.span().end)) };
        let info = self.pool.describe(block, Kind::ATOMIC_UNCOLLECTABLE, Shape::Large { alignment }, self.epoch);
        self.adopt_large(info);
        self.map.assign(info.span(), Some(info));
        Ok(())
    }

    /// Stops describing a whole block whose cells are all free, and returns its pages.
    fn forget_block(&mut self, block: &'static BlockInfo) -> Span {
        let pages = block.span();
        self.map.assign(pages, None);
        self.buffers -= block.buffer_bytes();
        if block.kind.is_enumerated()
            && let Some(last) = self.enumerated.pop().filter(|last| !core::ptr::eq(*last, block))
        {
            last.list_index.set(block.list_index.get());
            self.enumerated[block.list_index.get() as usize] = last;
        }
        self.pool.recycle(block);
        pages
    }

    fn release_pages(&mut self, forgotten: Span) {
        if !forgotten.is_empty() {
            self.note_freed(forgotten);
            self.taken -= forgotten.len();
            // SAFETY: no block describes the pages any more.
            unsafe { self.free_list.release(forgotten) };
        }
    }

    fn release_block(&mut self, block: &'static BlockInfo) {
        if block.is_perforated() {
            // It has no objects, so this gives up all its pages.
            self.perforate(block);
            self.pool.recycle(block);
            return;
        }
        let pages = self.forget_block(block);
        self.release_pages(pages);
    }
}

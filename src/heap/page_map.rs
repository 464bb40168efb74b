//! The table that takes any address to its block in constant time, with no lock.
//!
//! It has two levels. A leaf is mapped when the heap first reaches its part of the address
//! space, and only the entries that the heap uses are ever touched.

use core::hint::select_unpredictable;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicU8, AtomicUsize};

use super::blacklist::Blacklist;
use super::block_info::BlockInfo;
use crate::os::arch::ADDRESS_BITS;
use crate::os::{Mapping, OutOfMemory};
use crate::span::{PAGE, Span};

/// A leaf covers 1 GiB, or 64 MiB where address space is scarce.
const LEAF_BITS: u32 = if ADDRESS_BITS > 32 { 30 } else { 26 };
const LEAF_PAGES: usize = (1 << LEAF_BITS) / PAGE;

/// A walk of the heap skips this much at once where the heap has never been used.
const REGION: usize = 1 << 20;

#[repr(C)]
struct Leaf {
    /// Null for a page that is free or not the heap's.
    blocks: [AtomicPtr<BlockInfo>; LEAF_PAGES],
    notes: [Notes; LEAF_PAGES],
    /// Whether any page of each region of [`REGION`] bytes has ever been written or in a block.
    is_visited: [AtomicBool; LEAF_PAGES * PAGE / REGION],
}

/// What is remembered about a page between its uses.
pub struct Notes {
    /// See [`super::residency`].
    pub age: AtomicU8,
}

/// Invariants: the bounds only widen, and are empty until `leaves` is mapped.
pub struct PageMap {
    leaves: AtomicPtr<AtomicPtr<Leaf>>,
    low: AtomicUsize,
    high: AtomicUsize,
    pub(super) blacklist: Blacklist,
}

/// The map with its bounds at some moment, for a loop to keep in registers.
#[derive(Clone, Copy)]
pub struct View {
    leaves: *const AtomicPtr<Leaf>,
    pub low: usize,
    pub len: usize,
}

fn page_in_leaf(address: usize) -> usize {
    address / PAGE % LEAF_PAGES
}

impl View {
    #[inline(always)]
    pub fn covers(self, address: usize) -> bool {
        address.wrapping_sub(self.low) < self.len
    }

    #[inline(always)]
    fn leaf(self, address: usize) -> Option<&'static Leaf> {
        // SAFETY: the top level has an entry for all within the bounds. Leaves are never unmapped.
        self.covers(address).then(|| unsafe { (*self.leaves.add(address >> LEAF_BITS)).load(Acquire).as_ref() })?
    }

    /// The used block that holds `address`.
    #[inline(always)]
    pub fn block(self, address: usize) -> Option<&'static BlockInfo> {
        // SAFETY: the memory of a `BlockInfo` is never anything else.
        unsafe { self.leaf(address)?.blocks[page_in_leaf(address)].load(Acquire).as_ref() }
    }

    /// The same or else `otherwise`, with no branch.
    ///
    /// # Safety
    /// The address must have no more than [`ADDRESS_BITS`], and the view must cover something.
    #[inline(always)]
    pub(super) unsafe fn block_or(self, address: usize, otherwise: &'static BlockInfo) -> &'static BlockInfo {
        static NO_ENTRY: AtomicPtr<BlockInfo> = AtomicPtr::new(core::ptr::null_mut());
        // SAFETY: the top level has an entry for every such address, and a leaf begins with its blocks.
        unsafe {
            let leaf = (*self.leaves.add(address >> LEAF_BITS)).load(Acquire).cast_const();
            let entry = leaf.cast::<AtomicPtr<BlockInfo>>().wrapping_add(page_in_leaf(address));
            let block = (*select_unpredictable(leaf.is_null(), &raw const NO_ENTRY, entry)).load(Acquire).cast_const();
            &*select_unpredictable(block.is_null(), core::ptr::from_ref(otherwise), block)
        }
    }

    /// The next address after the free or foreign `page` that may be worth a look.
    pub(super) fn after_free(self, page: usize) -> usize {
        let after = |bytes: usize| (page | (bytes - 1)).saturating_add(1);
        let Some(leaf) = self.leaf(page) else { return after(LEAF_PAGES * PAGE) };
        let regions = &leaf.is_visited[page_in_leaf(page) * PAGE / REGION..];
        match regions.iter().take_while(|is_visited| !is_visited.load(Relaxed)).count() {
            0 => after(PAGE),
            unvisited => after(REGION).saturating_add((unvisited - 1) * REGION),
        }
    }

    /// Present for every page of the heap, and for some near it.
    pub fn notes(self, address: usize) -> Option<&'static Notes> {
        Some(&self.leaf(address)?.notes[page_in_leaf(address)])
    }
}

impl PageMap {
    pub const fn new() -> PageMap {
        PageMap {
            leaves: AtomicPtr::new(core::ptr::null_mut()),
            low: AtomicUsize::new(0),
            high: AtomicUsize::new(0),
            blacklist: Blacklist::new(),
        }
    }

    #[inline(always)]
    pub fn view(&self) -> View {
        // Acquire: `cover` stores `high` last.
        let high = self.high.load(Acquire);
        let low = self.low.load(Relaxed);
        View { leaves: self.leaves.load(Relaxed), low, len: high.saturating_sub(low) }
    }

    /// A span that includes the whole heap.
    pub fn bounds(&self) -> Span {
        let view = self.view();
        Span::sized(view.low, view.len)
    }

    /// The used blocks that overlap `span`, a part of the bounds, in the order of their first pages.
    /// Their objects are not in order, since a block may lie in the holes of another.
    /// The caller may release each.
    pub fn blocks_in(&self, span: Span) -> impl Iterator<Item = &'static BlockInfo> + use<> {
        let view = self.view();
        let mut address = span.start;
        core::iter::from_fn(move || {
            while address < span.end {
                let Some(block) = view.block(address) else {
                    address = view.after_free(address);
                    continue;
                };
                if !block.is_perforated() {
                    address = block.span().end;
                    return Some(block);
                }
                // Other blocks may lie in its holes, so it is met once for each of its pages.
                let before = Span::new(block.span().start.max(span.start), address);
                address = (address | (PAGE - 1)) + 1;
                if !before.chunks(PAGE).any(|page| view.is_page_of(page.start, block)) {
                    return Some(block);
                }
            }
            None
        })
    }

    /// Makes room for `pages`. Only the owning heap may call this.
    pub(super) fn cover(&self, pages: Span) -> Result<(), OutOfMemory> {
        fn ensure_mapped<T>(pointer: &AtomicPtr<T>, count: usize) -> Result<*mut T, OutOfMemory> {
            if pointer.load(Relaxed).is_null() {
                pointer.store(Mapping::new(count * size_of::<T>())?.leak().start as *mut T, Release);
            }
            Ok(pointer.load(Relaxed))
        }
        const LEAVES: usize = 1 << (ADDRESS_BITS - LEAF_BITS);
        let last = (pages.end - 1) >> LEAF_BITS;
        if last >= LEAVES {
            return Err(OutOfMemory);
        }
        let leaves = ensure_mapped(&self.leaves, LEAVES)?;
        for index in pages.start >> LEAF_BITS..=last {
            // SAFETY: the index was checked.
            ensure_mapped(unsafe { &*leaves.add(index) }, 1)?;
        }
        self.blacklist.cover(pages);
        let bounds = self.bounds().hull(pages);
        self.low.store(bounds.start, Relaxed);
        self.high.store(bounds.end, Release);
        Ok(())
    }

    /// Visits the parts of leaves that describe `pages`, which are covered.
    fn for_each_part(&self, mut pages: Span, mut visit: impl FnMut(&'static Leaf, core::ops::Range<usize>)) {
        while !pages.is_empty() {
            let first = page_in_leaf(pages.start);
            let count = (pages.len() / PAGE).min(LEAF_PAGES - first);
            visit(self.view().leaf(pages.start).expect("the pages are covered"), first..first + count);
            pages.start += count * PAGE;
        }
    }

    pub(super) fn assign(&self, pages: Span, block: Option<&'static BlockInfo>) {
        let block = block.map_or(core::ptr::null(), core::ptr::from_ref).cast_mut();
        self.for_each_part(pages, |leaf, part| {
            for entry in &leaf.blocks[part] {
                entry.store(block, Release);
            }
        });
    }

    /// Has walks of the heap look at `pages` from now on.
    pub(super) fn visit(&self, pages: Span) {
        self.for_each_part(pages, |leaf, part| {
            for region in &leaf.is_visited[part.start * PAGE / REGION..(part.end * PAGE).div_ceil(REGION)] {
                region.store(true, Relaxed);
            }
        });
    }

    pub(super) fn for_each_note(&self, pages: Span, mut visit: impl FnMut(&Notes)) {
        self.for_each_part(pages, |leaf, part| leaf.notes[part].iter().for_each(&mut visit));
    }
}

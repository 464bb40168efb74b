//! Checking every invariant of the heap.

use super::block_info::{BlockInfo, Place};
use super::states::{ABSENT, FREE, MARKED, NEW, OLD};
use super::{GRANULE, Heap, Object};
use crate::os::vector;
use crate::span::{PAGE, Span};

/// An invariant that holds, or a description of its breach.
pub type Invariant = Result<(), &'static str>;

pub(super) fn ensure(holds: bool, breach: &'static str) -> Invariant {
    if holds { Ok(()) } else { Err(breach) }
}

impl Heap {
    /// No sweep may be under way, and no other thread may be allocating or marking.
    pub fn check(&self) -> Invariant {
        self.free_list.check()?;
        let (view, mut free_blocks) = (self.map.view(), self.free_list.blocks());
        let (mut used, mut listed, mut enumerated) = (0, 0, 0);
        for arena in self.arenas.iter() {
            let mut address = arena.start;
            while address < arena.end {
                let info = view.block(address);
                // A perforated block has no header to go by.
                let pages = match info {
                    Some(info) if info.is_perforated() => Span::sized(address, PAGE),
                    Some(info) => info.block.span(),
                    None => free_blocks.next().ok_or("pages are lost")?.span(),
                };
                ensure(pages.start == address && pages.end <= arena.end, "blocks do not tile the heap")?;
                let maps_to_it = |page: Span| view.block(page.start).map(Span::of) == info.map(Span::of);
                ensure(pages.chunks(PAGE).all(maps_to_it), "the page map disagrees with a header")?;
                address = pages.end;
            }
        }
        for info in self.blocks() {
            self.check_block(info)?;
            used += info.used() * info.size();
            listed += usize::from(info.place.get() == Place::Listed);
            enumerated += usize::from(info.kind.is_enumerated());
        }
        let lists = self.lists.as_flattened().iter();
        let on_lists = lists.flat_map(|list| core::iter::successors(list.first, |block| block.next.get()));
        ensure(on_lists.count() == listed, "the lists of blocks with free cells are wrong")?;
        ensure(free_blocks.next().is_none(), "a free block lies outside the heap")?;
        ensure(enumerated == self.enumerated.len(), "the list of enumerated blocks is wrong")?;
        ensure(used == self.used, "the count of used bytes is wrong")
    }

    fn check_block(&self, info: &'static BlockInfo) -> Invariant {
        if info.is_perforated() {
            let is_present = |address| self.map.view().is_page_of(address, info);
            let is_whole = |object: Object| object.span().outer_pages().chunks(PAGE).all(|page| is_present(page.start));
            ensure(info.objects().all(is_whole), "an object lies on a page that its block has given up")?;
        } else {
            ensure(info.span() == info.block.span(), "a block's header was overwritten")?;
            ensure(info.block.next().is_none(), "a used block's header has a link")?;
        }
        ensure(info.first.is_multiple_of(GRANULE) && info.first > info.block.start(), "a block's cells are misplaced")?;
        ensure(info.epoch.get() == self.epoch, "a block was not swept")?;
        let states = info.states().iter().map(|state| state.load(core::sync::atomic::Ordering::Relaxed));
        let is_valid = |(index, state): (usize, u8)| match state {
            NEW | OLD => index < info.count(),
            MARKED => index < info.count() && (self.is_marking || self.has_marks),
            ABSENT => info.is_perforated(),
            _ => state == FREE,
        };
        ensure(states.enumerate().all(is_valid), "a cell's state is impossible")?;
        let free = usize::from(info.free.get());
        match info.place.get() {
            Place::Owned => ensure(free == 0, "an owned block counts free cells"),
            // A marker that races with a free may leave that cell marked until the sweep.
            _ if self.is_marking => Ok(()),
            _ => ensure(free == info.count() - vector::count_nonzero(info.states()), "a block miscounts its cells"),
        }
    }
}

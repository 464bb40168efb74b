//! Which free pages hold memory, and giving that back to the kernel.
//!
//! A free page ages by one at each collection. First fit reuses low pages, so those that grow old
//! are the ones that the program has stopped needing; a steady program returns nothing.

use core::sync::atomic::Ordering::Relaxed;

use super::page_map::Notes;
use super::{Heap, PageMap, View};
use crate::os::memory;
use crate::policy::residency;
use crate::span::{PAGE, Runs, Span};

/// Reads as zero. Ages from 1 up are those of pages that may hold anything.
const UNTOUCHED: u8 = 0;
const JUST_FREED: u8 = 1;
/// Reads as zero, and does not count towards the heap's size.
const RETURNED: u8 = u8::MAX;

impl View {
    /// Whether `page` is free and holds no memory.
    pub(super) fn is_vacant(self, page: usize) -> bool {
        let has_no_memory = |notes: &Notes| matches!(notes.age.load(Relaxed), UNTOUCHED | RETURNED);
        self.block(page).is_none() && self.notes(page).is_some_and(has_no_memory)
    }

    /// Whether `address`, which is in no object, is in memory that the heap has taken back.
    pub fn was_freed(self, address: usize) -> bool {
        self.notes(address).is_some_and(|notes| notes.age.load(Relaxed) != UNTOUCHED)
    }
}

impl PageMap {
    /// Zeroes newly allocated memory, skipping pages that are zero already. It needs no lock.
    ///
    /// # Safety
    /// The memory must be the caller's, and unused since it left the free list.
    pub unsafe fn zero(&self, memory: Span) {
        let mut runs = Runs::new(|run: Span| {
            let run = run.intersect(memory);
            // SAFETY: the caller's promise.
            unsafe { (run.start as *mut u8).write_bytes(0, run.len()) }
        });
        let mut page = memory.outer_pages().start;
        self.for_each_note(memory.outer_pages(), |notes| {
            if notes.age.load(Relaxed) != UNTOUCHED {
                runs.add(Span::sized(page, PAGE));
            }
            page += PAGE;
        });
        runs.finish();
    }

    /// Returns the memory of free pages, and says how much that was.
    fn discard(&self, pages: Span) -> usize {
        // SAFETY: callers pass free pages that hold no header.
        if !unsafe { memory::discard(pages) } {
            return 0;
        }
        self.for_each_note(pages, |notes| notes.age.store(RETURNED, Relaxed));
        pages.len()
    }
}

impl Heap {
    /// Notes that pages have left the free list.
    pub(super) fn note_taken(&mut self, pages: Span) {
        self.map.for_each_note(pages, |notes| {
            if notes.age.load(Relaxed) == RETURNED {
                notes.age.store(UNTOUCHED, Relaxed);
                self.returned -= PAGE;
            }
        });
    }

    /// Notes that pages may have been written.
    pub(super) fn note_freed(&mut self, pages: Span) {
        self.map.for_each_note(pages, |notes| notes.age.store(JUST_FREED, Relaxed));
    }

    /// Notes that a header is written to a free page.
    pub(super) fn touch(&mut self, page: usize) {
        self.note_taken(Span::sized(page, PAGE));
        self.note_freed(Span::sized(page, PAGE));
    }

    pub(super) fn discard_if_huge(&mut self, freed: Span) {
        if residency::returns_at_once(freed.len()) {
            self.returned += self.map.discard(Span::new(freed.start + PAGE, freed.end));
        }
    }

    /// Ages the free pages of `part`, which lies in one arena, and returns those that have been
    /// free for more than `patience` collections; with none, does neither. Says how many free bytes
    /// still hold memory.
    pub(super) fn age(&mut self, part: Span, patience: Option<u8>) -> usize {
        let (map, mut resident) = (self.map, 0);
        let view = map.view();
        let mut follows_free = self.contains(part.start - 1) && view.block(part.start - 1).is_none();
        let mut old = Runs::new(|run| self.returned += map.discard(run));
        let mut page = part.start;
        while page < part.end {
            if let Some(block) = view.block(page) {
                (page, follows_free) = (block.span().end, false);
                continue;
            }
            let age = &view.notes(page).expect("the page is the heap's").age;
            match age.load(Relaxed) {
                UNTOUCHED | RETURNED => {}
                _ if patience.is_none() => resident += PAGE,
                // The first page of a free block holds its header.
                years if Some(years) > patience && follows_free => old.add(Span::sized(page, PAGE)),
                years => {
                    age.store((years + 1).min(RETURNED - 1), Relaxed);
                    resident += PAGE;
                }
            }
            (page, follows_free) = (page + PAGE, true);
        }
        old.finish();
        resident
    }
}

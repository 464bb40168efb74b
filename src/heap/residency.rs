//! Which free pages hold memory, and giving that back to the kernel.
//!
//! Each free page has an age, which [`crate::policy::residency`] explains.

use core::sync::atomic::Ordering::Relaxed;

use super::page_map::Notes;
use super::{Heap, PageMap, View};
use crate::os::{memory, sync};
use crate::policy::Reason;
use crate::policy::residency::{Aging, LIFE, Usage};
use crate::span::{PAGE, Runs, Span};

/// Reads as zero. A page that may hold anything has [`JUST_FREED`] plus its age.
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
        self.map.visit(pages);
        self.map.for_each_note(pages, |notes| {
            if notes.age.load(Relaxed) == RETURNED {
                notes.age.store(UNTOUCHED, Relaxed);
                self.returned -= PAGE;
                self.retaken += PAGE as u64;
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

    fn usage(&self) -> Usage {
        Usage { now: sync::now(), allocated: self.allocated, retaken: self.retaken }
    }

    /// How much older the sweep of a full collection is to make the free pages.
    pub fn aging_for(&mut self, reason: Reason) -> Aging {
        self.patience.aging(reason, self.usage())
    }

    /// The program has freed a large object.
    pub(super) fn discard_if_huge(&mut self, freed: Span) {
        let (allocated, retaken) = (self.allocated, self.retaken);
        if self.patience.returns_at_once(freed.len(), || Usage { now: sync::now(), allocated, retaken }) {
            self.returned += self.map.discard(Span::new(freed.start + PAGE, freed.end));
            self.patience.note_return(self.usage());
        }
    }

    /// Ages the free pages of `part`, which lies in one arena, and returns the memory of those that are too
    /// old. With no `aging` it does neither. Says how many free bytes still hold memory.
    pub(super) fn age(&mut self, part: Span, aging: Option<Aging>) -> usize {
        let (map, view) = (self.map, self.map.view());
        let mut resident = 0;
        let mut returned = 0;
        let mut follows_free = self.contains(part.start - 1) && view.block(part.start - 1).is_none();
        let mut old = Runs::new(|run| returned += map.discard(run));
        let mut page = part.start;
        while page < part.end {
            if let Some(block) = view.block(page) {
                page = if block.is_perforated() { page + PAGE } else { block.span().end };
                follows_free = false;
                continue;
            }
            let note = &view.notes(page).expect("the page is the heap's").age;
            match (note.load(Relaxed), aging) {
                (UNTOUCHED | RETURNED, _) => {}
                (_, None) => resident += PAGE,
                (before, Some(aging)) => {
                    let age = before - JUST_FREED + if before == JUST_FREED { aging.fresh } else { aging.others };
                    // The first page of a free block holds its header.
                    if age > LIFE && follows_free {
                        old.add(Span::sized(page, PAGE));
                    } else {
                        note.store(JUST_FREED + age.min(LIFE), Relaxed);
                        resident += PAGE;
                    }
                }
            }
            page = view.after_free(page);
            follows_free = true;
        }
        old.finish();
        self.returned += returned;
        // Memory that had to go back teaches nothing.
        if returned > 0 && aging != Some(Aging::ALL_GO_BACK) {
            self.patience.note_return(self.usage());
        }
        resident
    }
}

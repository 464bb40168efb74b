//! Avoiding the free pages that live memory already appears to point to.
//!
//! On i686 the heap lies where ordinary integers do. An object allocated under such an integer could
//! never be freed. So marking notes each *hit*: a word near the heap that points into no block.

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicPtr, AtomicU8};

use super::header::Block;
use super::{Heap, PageMap};
use crate::os::Mapping;
use crate::policy::growth;
use crate::span::{PAGE, Span};

/// The pages of the first 4 GiB, above which integers are rare.
const LOW_PAGES: usize = 1 << 20;

/// Which free pages will do for a block.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Placement {
    /// Only those without a hit.
    Clean,
    /// The first fit, unless a clean place is close behind.
    PreferablyClean,
    Anywhere,
}

/// For each low page, the stamp of the last full collection that found a hit on it, or zero.
pub(super) struct Blacklist {
    /// Null until the heap has a low page.
    hits: AtomicPtr<AtomicU8>,
    stamp: AtomicU8,
}

fn next_stamp(stamp: u8) -> u8 {
    stamp % u8::MAX + 1
}

impl Blacklist {
    pub const fn new() -> Blacklist {
        Blacklist { hits: AtomicPtr::new(core::ptr::null_mut()), stamp: AtomicU8::new(1) }
    }

    /// The heap has gained `pages`. With no memory for the table, it does without.
    pub fn cover(&self, pages: Span) {
        if pages.start / PAGE < LOW_PAGES
            && self.hits().is_empty()
            && let Ok(table) = Mapping::new(LOW_PAGES)
        {
            self.hits.store(table.leak().start as *mut AtomicU8, Release);
        }
    }

    #[inline]
    fn hits(&self) -> &[AtomicU8] {
        let table = self.hits.load(Acquire);
        // SAFETY: `cover` mapped that many, for ever.
        if table.is_null() { &[] } else { unsafe { core::slice::from_raw_parts(table, LOW_PAGES) } }
    }

    /// Whether the latest full collection, which may be under way, or the one before found a hit on `page`.
    fn is_hit(&self, page: usize) -> bool {
        let hit = self.hits().get(page / PAGE).map_or(0, |hit| hit.load(Relaxed));
        hit != 0 && [hit, next_stamp(hit)].contains(&self.stamp.load(Relaxed))
    }

    /// A full collection begins.
    pub fn age(&self) {
        self.stamp.store(next_stamp(self.stamp.load(Relaxed)), Relaxed);
    }
}

impl PageMap {
    /// The words that marking has to look up: those in the heap, and those where a low heap may soon be.
    pub fn suspects(&self) -> Span {
        let bounds = self.bounds();
        if self.blacklist.hits().is_empty() || bounds.is_empty() || bounds.end / PAGE >= LOW_PAGES {
            return bounds;
        }
        // Small numbers are by far the most common, and no heap comes down to them.
        let lowest = bounds.start.min(16 << 20);
        Span::new(bounds.start.saturating_sub(growth::HORIZON).max(lowest), bounds.end.saturating_add(growth::HORIZON))
    }

    /// Notes those of `words`, from live memory, that are hits.
    #[inline]
    pub fn note_false_pointers(&self, words: &[usize]) {
        let hits = self.blacklist.hits();
        if hits.is_empty() {
            return;
        }
        let (view, suspects) = (self.view(), self.suspects());
        for &word in words {
            if view.block(word).is_none()
                && suspects.contains(word)
                && let Some(hit) = hits.get(word / PAGE)
            {
                hit.store(self.blacklist.stamp.load(Relaxed), Relaxed);
            }
        }
    }
}

impl Heap {
    /// Whether some of the heap lies among ordinary integers.
    pub fn is_low(&self) -> bool {
        !self.map.blacklist.hits().is_empty()
    }

    /// Where to put a block of `bytes`.
    pub(super) fn choose_pages(&self, bytes: usize, placement: Placement) -> Option<(Block, Span)> {
        let first = self.free_list.first_fit(bytes, 0)?;
        let first_fit = (first, Span::sized(first.start(), bytes));
        match placement {
            _ if !self.is_low() => Some(first_fit),
            Placement::Anywhere => Some(first_fit),
            Placement::PreferablyClean => self.find_clean(first_fit, 16).or(Some(first_fit)),
            Placement::Clean => self.find_clean(first_fit, 4096),
        }
    }

    /// The first place without a hit from `pages` on, if it takes no more than so many `tries`.
    fn find_clean(&self, (mut block, mut pages): (Block, Span), tries: usize) -> Option<(Block, Span)> {
        let bytes = pages.len();
        for _ in 0..tries {
            let Some(hit) = (pages.start..pages.end).step_by(PAGE).rfind(|&page| self.map.blacklist.is_hit(page))
            else {
                return Some((block, pages));
            };
            pages = Span::sized(hit + PAGE, bytes);
            if pages.len() < bytes || pages.end > block.span().end {
                block = self.free_list.first_fit(bytes, block.span().end)?;
                pages = Span::sized(block.start(), bytes);
            }
        }
        None
    }
}

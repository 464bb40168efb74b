//! Avoiding free pages that roots already appear to point to.
//!
//! On i686, and in programs that are not position-independent, the heap lies where ordinary
//! integers do. An object allocated under such an integer could never be freed.

use core::sync::atomic::Ordering::Relaxed;

use super::Heap;
use super::header::Block;
use super::page_map::View;
use crate::span::{PAGE, Span};

/// How many hit pages an allocation steps over before it settles for first fit.
const RETRIES: usize = 16;

fn is_low(address: usize) -> bool {
    u32::try_from(address).is_ok()
}

/// Never zero, which is a page that was never hit.
fn stamp(epoch: u8) -> u8 {
    epoch | 0x80
}

impl View {
    /// Notes a word from a root that points to no block, during the marking that ends `epoch`.
    pub fn note_false_pointer(self, word: usize, epoch: u8) {
        if let Some(notes) = self.notes(word).filter(|_| is_low(word)) {
            notes.hit.store(stamp(epoch.wrapping_add(1)), Relaxed);
        }
    }
}

impl Heap {
    /// Where to put a block of `bytes`: the first fit, unless a clean place is close behind.
    pub(super) fn choose_pages(&self, bytes: usize) -> Option<(Block, Span)> {
        let first = self.free_list.first_fit(bytes, 0)?;
        let fallback = (first, Span::sized(first.start(), bytes));
        if !is_low(first.start()) {
            return Some(fallback);
        }
        let view = self.map.view();
        let is_hit = |&page: &usize| view.notes(page).is_some_and(|notes| notes.hit.load(Relaxed) == stamp(self.epoch));
        let (mut block, mut pages) = fallback;
        for _ in 0..RETRIES {
            let Some(hit) = (pages.start..pages.end).step_by(PAGE).rfind(is_hit) else { return Some((block, pages)) };
            pages = Span::sized(hit + PAGE, bytes);
            if pages.end > block.span().end {
                let Some(next) = self.free_list.first_fit(bytes, block.span().end) else { break };
                (block, pages) = (next, Span::sized(next.start(), bytes));
            }
        }
        Some(fallback)
    }
}

//! K&R's free list: address-ordered, first fit, split on allocation and merged on release.

use super::free_index::FreeIndex;
use super::header::Block;
use super::{Invariant, ensure};
use crate::span::{PAGE, Span};

/// Invariant: the blocks ascend and no two touch. Only a block's first page holds anything.
pub struct FreeList {
    first: Option<Block>,
    index: FreeIndex,
}

impl FreeList {
    pub const fn new() -> FreeList {
        FreeList { first: None, index: FreeIndex::new() }
    }

    pub fn blocks(&self) -> impl Iterator<Item = Block> + use<> {
        core::iter::successors(self.first, |block| block.next())
    }

    /// The lowest block at or above `from` that has `bytes`.
    pub fn first_fit(&self, bytes: usize, from: usize) -> Option<Block> {
        self.index.first_fit(bytes, from)
    }

    pub fn longest(&self) -> usize {
        self.index.longest()
    }

    fn link_after(&mut self, previous: Option<Block>, block: Option<Block>) {
        match previous {
            Some(previous) => previous.set_next(block),
            None => self.first = block,
        }
    }

    /// Removes `pages` from `block`, which is on the list. Its rest stays there.
    pub fn take(&mut self, block: Block, pages: Span) {
        let after = Span::new(pages.end, block.span().end);
        assert!(block.start() <= pages.start && after.start <= after.end);
        // SAFETY: the pages are part of a free block.
        let rest = (!after.is_empty()).then(|| unsafe { Block::format(after, block.next()) });
        let next = rest.or(block.next());
        if block.start() < pages.start {
            block.set_end(pages.start);
            block.set_next(next);
            self.index.replace(block, block);
            if let Some(rest) = rest {
                self.index.insert(rest);
            }
        } else {
            self.link_after(self.index.before(block.start()), next);
            match rest {
                Some(rest) => self.index.replace(block, rest),
                None => self.index.remove(block),
            }
        }
    }

    /// # Safety
    /// The pages must be writable, unused, not on the list, and the list's from now on.
    pub unsafe fn release(&mut self, pages: Span) {
        let previous = self.index.before(pages.start);
        let next = previous.map_or(self.first, Block::next);
        let below = previous.filter(|block| block.span().end == pages.start);
        let above = next.filter(|block| block.start() == pages.end);
        let (end, next) = above.map_or((pages.end, next), |above| (above.span().end, above.next()));

        if let Some(below) = below {
            if let Some(above) = above {
                self.index.remove(above);
            }
            below.set_end(end);
            below.set_next(next);
            self.index.replace(below, below);
            return;
        }
        // SAFETY: the caller's promise.
        let block = unsafe { Block::format(Span::new(pages.start, end), next) };
        self.link_after(previous, Some(block));
        match above {
            Some(above) => self.index.replace(above, block),
            None => self.index.insert(block),
        }
    }

    pub fn check(&self) -> Invariant {
        for block in self.blocks() {
            let span = block.span();
            ensure(!span.is_empty() && (span.start | span.end) % PAGE == 0, "a free block is not whole pages")?;
            ensure(block.next().is_none_or(|next| next.start() > span.end), "free blocks touch or descend")?;
        }
        self.index.check(&mut self.blocks())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::heap::tests::{Pages, seeded};

    const PAGES: usize = 200;

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn it_agrees_with_a_naive_first_fit(steps in prop::collection::vec((0..5u8, 1..12usize, 0..3usize, 0..PAGES), 1..400)) {
            let memory = Pages::new(PAGES);
            let span = |page: usize, count: usize| Span::sized(memory.0.start + page * PAGE, count * PAGE);
            let (mut list, mut free, mut taken) = (FreeList::new(), [true; PAGES], Vec::new());
            // SAFETY: the pages are this test's own.
            unsafe { list.release(memory.0) };

            for (action, count, skip, pick) in steps {
                if action < 3 {
                    let expected = free.windows(skip + count).position(|run| run.iter().all(|&free| free));
                    let block = list.first_fit((skip + count) * PAGE, 0);
                    prop_assert_eq!(block.map(Block::start), expected.map(|page| span(page, 0).start));
                    if let Some((block, page)) = block.zip(expected) {
                        list.take(block, span(page + skip, count));
                        free[page + skip..][..count].fill(false);
                        taken.push((page + skip, count));
                    }
                } else if !taken.is_empty() {
                    let (page, count) = taken.swap_remove(pick % taken.len());
                    // SAFETY: taken above.
                    unsafe { list.release(span(page, count)) };
                    free[page..][..count].fill(true);
                }
                prop_assert_eq!(list.check(), Ok(()));
                let listed = (0..PAGES).map(|page| list.blocks().any(|block| block.span().overlaps(span(page, 1))));
                prop_assert!(listed.eq(free));
            }
        }
    }
}

//! The byte that each cell has beside the heap: whether it is free, and whether it is marked.
//!
//! Bytes, not bits, so that markers, a block's owner and a thread that frees can all store to
//! neighbours with no atomic read-modify-write.

use core::cell::Cell;
use core::ops::Range;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU8, fence};

use crate::os::arch::prefetch;
use crate::os::vector;

/// States come in whole cache lines.
pub const LINE: usize = 64;

pub const FREE: u8 = 0;
/// Allocated since the last collection.
pub const NEW: u8 = 1;
/// Survived the last collection, and its mark has been cleared.
pub const OLD: u8 = 2;
/// Reached by the collection under way, or by an earlier one that kept its marks.
pub const MARKED: u8 = 4;
/// Part of it lies on a page that the block has given up. It is no object, and cannot become one.
pub const ABSENT: u8 = 8;
/// Allocated and not yet reached.
pub const WHITE: u8 = NEW | OLD;

/// The states of one block. It is a trait so that the model checker can stand in for them.
pub trait States {
    /// A bit for each free one among the [`LINE`] cells from `first`, a multiple of that.
    fn free_bits(&self, first: usize) -> u64;
    fn set(&self, cells: Range<usize>, state: u8);
}

impl States for [AtomicU8] {
    #[inline]
    fn free_bits(&self, first: usize) -> u64 {
        // A search comes there next, and the sweep was long ago.
        prefetch(self.as_ptr() as usize + first + LINE);
        let bits = vector::zero_bits(&self[first..first + LINE]);
        // Pairs with the fence in `set`: whoever freed a cell has finished writing to it.
        fence(Acquire);
        bits
    }

    #[inline]
    fn set(&self, cells: Range<usize>, state: u8) {
        fence(Release);
        let states = &self[cells];
        match states.len() {
            // Short runs are common in an old heap, and not worth a call.
            len @ 1..=4 => [0, (len - 1) / 2, len / 2, len - 1].iter().for_each(|&at| states[at].store(state, Relaxed)),
            _ => vector::fill(states, state),
        }
    }
}

/// A walk over the free cells of a block. Only the block's owner may make one. Only it makes a
/// free cell anything else, so those that it has seen stay free while other threads free more.
#[derive(Default)]
pub struct Search {
    /// Free cells not yet taken, among the [`LINE`] before `end`. Bytes, to keep a cursor short.
    bits: Cell<[u8; 8]>,
    end: Cell<u16>,
}

impl Search {
    pub fn restart(&self) {
        self.bits.take();
        self.end.set(0);
    }

    /// The next run of at most `longest` free cells, among the first `count`.
    #[inline(always)]
    pub fn next_run(&self, states: &(impl States + ?Sized), count: usize, longest: usize) -> Option<Range<usize>> {
        let (mut bits, mut end) = (u64::from_ne_bytes(self.bits.get()), usize::from(self.end.get()));
        while bits == 0 {
            let left = count.checked_sub(end).filter(|&left| left > 0)?;
            bits = states.free_bits(end) & u64::MAX >> LINE.saturating_sub(left);
            end += LINE;
            self.end.set(end as u16);
        }
        let skipped = bits.trailing_zeros() as usize;
        let taken = skipped + longest.min((bits >> skipped).trailing_ones() as usize);
        self.bits.set((bits & (u64::MAX << 1) << (taken - 1)).to_ne_bytes());
        Some(end - LINE + skipped..end - LINE + taken)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_search_yields_each_free_cell_once(free in prop::collection::vec(prop::bool::weighted(0.9), 1..200), longest in 1..80usize) {
            let state = |cell| AtomicU8::new(if free.get(cell) == Some(&false) { OLD } else { FREE });
            let (states, search): (Vec<_>, _) = ((0..4 * LINE).map(state).collect(), Search::default());
            let runs: Vec<_> = core::iter::from_fn(|| search.next_run(&states[..], free.len(), longest)).collect();
            prop_assert!(runs.iter().all(|run| (1..=longest).contains(&run.len())));
            prop_assert!(runs.into_iter().flatten().eq((0..free.len()).filter(|&cell| free[cell])));
        }
    }
}

#[cfg(all(test, loom))]
mod loom_tests {
    use loom::cell::UnsafeCell;
    use loom::sync::Arc;
    use loom::sync::atomic::{AtomicU8, fence};

    use super::{Acquire, FREE, NEW, Range, Relaxed, Release, Search, States};

    struct Model([(AtomicU8, UnsafeCell<u8>); 3]);

    impl States for Model {
        fn free_bits(&self, _: usize) -> u64 {
            let bits = (0..3).filter(|&cell| self.0[cell].0.load(Relaxed) == FREE).map(|cell| 1 << cell).sum();
            fence(Acquire);
            bits
        }

        fn set(&self, cells: Range<usize>, state: u8) {
            fence(Release);
            self.0[cells].iter().for_each(|cell| cell.0.store(state, Relaxed));
        }
    }

    #[test]
    fn a_cell_freed_by_another_thread_is_claimed_once_and_after_its_last_write() {
        loom::model(|| {
            let block = Arc::new(Model([FREE, NEW, FREE].map(|state| (AtomicU8::new(state), UnsafeCell::new(0)))));
            let remote = block.clone();
            let freeing = loom::thread::spawn(move || {
                remote.0[1].1.with_mut(|_| ());
                remote.set(1..2, FREE);
            });
            let mut claims = [0; 3];
            let mut claim_all = || {
                let search = Search::default();
                while let Some(run) = search.next_run(&*block, 3, 3) {
                    run.clone().for_each(|cell| block.0[cell].1.with_mut(|_| claims[cell] += 1));
                    block.set(run, NEW);
                }
            };
            claim_all();
            freeing.join().unwrap();
            claim_all();
            assert_eq!(claims, [1; 3]);
        });
    }
}

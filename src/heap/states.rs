//! The byte that each cell has beside the heap: whether it is free, and whether it is marked.
//!
//! Bytes, not bits, so that markers, a block's owner and a thread that frees can all store to
//! neighbours with no atomic read-modify-write.

use core::ops::Range;
use core::sync::atomic::Ordering::{Acquire, Release};
use core::sync::atomic::{AtomicU8, Ordering::Relaxed};

use crate::os::vector;

pub const FREE: u8 = 0;
/// Allocated since the last collection.
pub const NEW: u8 = 1;
/// Survived the last collection.
pub const OLD: u8 = 2;
/// Reached by the collection under way.
pub const MARKED: u8 = 4;
/// Allocated and not yet reached.
pub const WHITE: u8 = NEW | OLD;

/// The states of one block. It is a trait so that the model checker can stand in for them.
pub trait States {
    /// The first index in `within` whose cell is free, or is not; else the end of `within`.
    fn find(&self, within: Range<usize>, free: bool) -> usize;
    fn set(&self, cells: Range<usize>, state: u8);
    fn acquire_fence(&self);

    /// The first run of at most `longest` free cells. Only the block's owner may use them, and
    /// only it makes a free cell anything else, so they stay free while other threads free more.
    #[inline]
    fn free_run(&self, within: Range<usize>, longest: usize) -> Range<usize> {
        let start = self.find(within.clone(), true);
        let end = self.find(start..within.end.min(start + longest), false);
        // Pairs with the store in `set`: whoever freed a cell has finished writing to it.
        self.acquire_fence();
        start..end
    }
}

impl States for [AtomicU8] {
    #[inline]
    fn find(&self, within: Range<usize>, free: bool) -> usize {
        vector::find_byte(self, within.start, within.end, FREE, free)
    }

    #[inline]
    fn set(&self, cells: Range<usize>, state: u8) {
        core::sync::atomic::fence(Release);
        match &self[cells] {
            [only] => only.store(state, Relaxed),
            many => vector::fill(many, state),
        }
    }

    fn acquire_fence(&self) {
        core::sync::atomic::fence(Acquire);
    }
}

#[cfg(all(test, loom))]
mod loom_tests {
    use loom::cell::UnsafeCell;
    use loom::sync::Arc;
    use loom::sync::atomic::{AtomicU8, fence};

    use super::{Acquire, FREE, NEW, Range, Relaxed, Release, States};

    struct Model([(AtomicU8, UnsafeCell<u8>); 3]);

    impl States for Model {
        fn find(&self, within: Range<usize>, free: bool) -> usize {
            within.clone().find(|&cell| (self.0[cell].0.load(Relaxed) == FREE) == free).unwrap_or(within.end)
        }

        fn set(&self, cells: Range<usize>, state: u8) {
            fence(Release);
            self.0[cells].iter().for_each(|cell| cell.0.store(state, Relaxed));
        }

        fn acquire_fence(&self) {
            fence(Acquire);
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
                let mut run = block.free_run(0..3, 3);
                while !run.is_empty() {
                    run.clone().for_each(|cell| block.0[cell].1.with_mut(|_| claims[cell] += 1));
                    block.set(run.clone(), NEW);
                    run = block.free_run(run.end..3, 3);
                }
            };
            claim_all();
            freeing.join().unwrap();
            claim_all();
            assert_eq!(claims, [1; 3]);
        });
    }
}

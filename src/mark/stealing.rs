//! Work stealing, and knowing when all the work is done.
//!
//! Each marker has a stealable queue, which only it fills and anyone may empty. There is a *token* for each
//! marker that holds work and for each full queue. Work never exists without a token, so marking
//! is over when there are none.

use core::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
#[cfg(not(all(test, loom)))]
use core::sync::atomic::{AtomicU8, AtomicUsize};

#[cfg(all(test, loom))]
use loom::sync::atomic::{AtomicU8, AtomicUsize};

const EMPTY: u8 = 0;
const FULL: u8 = 1;
const BEING_TAKEN: u8 = 2;

/// Whose turn it is to touch the contents of one queue, which the caller keeps.
#[derive(Default)]
#[repr(align(64))]
struct Turn(AtomicU8);

pub struct Stealing<const N: usize> {
    tokens: AtomicUsize,
    turns: [Turn; N],
}

impl<const N: usize> Stealing<N> {
    /// The caller brings work from outside.
    pub fn begin(&self) {
        self.tokens.fetch_add(1, Relaxed);
    }

    /// The caller has no work left. Returns whether no one has.
    pub fn finish(&self) -> bool {
        self.tokens.fetch_sub(1, AcqRel) == 1
    }

    /// If true, all that every marker did is visible to the caller.
    pub fn is_done(&self) -> bool {
        self.tokens.load(Acquire) == 0
    }

    /// If the caller's queue is empty, has `fill` put work there. The caller holds a token.
    pub fn offer(&self, own: usize, fill: impl FnOnce() -> bool) -> bool {
        let filled = self.turns[own].0.load(Acquire) == EMPTY && fill();
        if filled {
            self.begin();
            self.turns[own].0.store(FULL, Release);
        }
        filled
    }

    /// Has `take` empty some full queue, the caller's own first. The caller gets its token.
    pub fn steal(&self, own: usize, take: impl FnOnce(usize)) -> bool {
        let claim = |&queue: &usize| {
            let turn = &self.turns[queue].0;
            turn.load(Relaxed) == FULL && turn.compare_exchange(FULL, BEING_TAKEN, Acquire, Relaxed).is_ok()
        };
        let Some(queue) = (own..N).chain(0..own).find(claim) else { return false };
        take(queue);
        self.turns[queue].0.store(EMPTY, Release);
        true
    }

    /// In the child of a fork.
    pub fn reset(&self) {
        self.tokens.store(0, Relaxed);
        for turn in &self.turns {
            turn.0.store(EMPTY, Relaxed);
        }
    }
}

#[cfg(all(test, loom))]
mod loom_tests {
    use loom::cell::UnsafeCell;
    use loom::sync::Arc;

    use super::Stealing;

    const JOBS: usize = 3;

    impl Default for Stealing<2> {
        fn default() -> Self {
            Stealing { tokens: Default::default(), turns: Default::default() }
        }
    }

    #[derive(Default)]
    struct Shared {
        stealing: Stealing<2>,
        contents: [UnsafeCell<Vec<usize>>; 2],
        done: [UnsafeCell<u8>; JOBS],
    }

    impl Shared {
        /// Shares all but one job, does that one, and gives up the token.
        fn work(&self, own: usize, mut jobs: Vec<usize>) {
            while let Some(job) = jobs.pop() {
                // SAFETY: loom checks it.
                let fill = || {
                    self.contents[own]
                        .with_mut(|contents| unsafe { (*contents).append(&mut jobs) == () && !(*contents).is_empty() })
                };
                self.stealing.offer(own, fill);
                // SAFETY: loom checks it.
                self.done[job].with_mut(|done| unsafe { *done += 1 });
            }
            self.stealing.finish();
        }

        fn steal_and_work(&self, own: usize) -> bool {
            let mut jobs = Vec::new();
            // SAFETY: loom checks it.
            let stole = self
                .stealing
                .steal(own, |queue| self.contents[queue].with_mut(|contents| jobs.append(unsafe { &mut *contents })));
            if stole {
                self.work(own, jobs);
            }
            stole
        }
    }

    #[test]
    fn every_job_is_done_once_before_anyone_sees_the_end() {
        let mut model = loom::model::Builder::new();
        // LOOM_MAX_PREEMPTIONS=20 tries every interleaving, which takes minutes.
        model.preemption_bound.get_or_insert(5);
        model.check(|| {
            let shared = Arc::new(Shared::default());
            let other = shared.clone();
            let thief = loom::thread::spawn(move || [(); 2].map(|()| other.steal_and_work(1)));
            shared.stealing.begin();
            shared.work(0, (0..JOBS).collect());
            while !shared.stealing.is_done() {
                if !shared.steal_and_work(0) {
                    loom::thread::yield_now();
                }
            }
            // SAFETY: loom checks it.
            assert!(shared.done.iter().all(|done| done.with(|done| unsafe { *done }) == 1));
            thief.join().unwrap();
        });
    }
}

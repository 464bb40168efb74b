//! Choosing which of a thread's allocations a profile records.
//!
//! Think of all the bytes that the thread allocates as one line, with marks on it at random. An
//! object is a sample if a mark falls in it. The gaps between marks are spread evenly from half of
//! [`INTERVAL`] to one and a half, so a small object is chosen in exact proportion to its size, and
//! no rhythm of the program's can fall in step with them.

use core::cell::Cell;

use crate::heap::{Kind, SizeClass};

/// The mean number of bytes between samples.
pub const INTERVAL: usize = 512 << 10;
/// An object this large could hold two marks. It is always a sample, and is left off the line.
pub const ALWAYS_SAMPLED: usize = INTERVAL / 2;

/// How many objects of its size a sample stands for.
pub fn weight(size: usize) -> f64 {
    if size >= ALWAYS_SAMPLED { 1.0 } else { INTERVAL as f64 / size as f64 }
}

/// One thread's place on the line.
pub struct Sampler {
    /// The bytes before the next mark.
    gap: Cell<usize>,
    /// Zero until the first use.
    random: Cell<u64>,
    /// For each kind, a bit for each size class whose next cell from the slow path is a sample.
    due: [Cell<u64>; Kind::COUNT],
}

impl Default for Sampler {
    fn default() -> Sampler {
        Sampler { gap: Cell::new(0), random: Cell::new(0), due: [const { Cell::new(0) }; Kind::COUNT] }
    }
}

impl Sampler {
    /// Moves over `bytes` if they hold no mark, and says whether it did.
    #[inline(always)]
    pub fn skips(&self, bytes: usize) -> bool {
        let is_clear = bytes <= self.gap.get() && bytes < ALWAYS_SAMPLED;
        if is_clear {
            self.gap.set(self.gap.get() - bytes);
        }
        is_clear
    }

    /// Moves over `count` objects of `size`, but no further than the first sample, whose index it returns.
    pub fn first_sample(&self, count: usize, size: usize) -> Option<usize> {
        if size >= ALWAYS_SAMPLED {
            return Some(0);
        }
        if self.random.get() == 0 {
            self.start(crate::os::sync::now().as_nanos() as u64);
        }
        let gap = self.gap.get();
        if gap >= count * size {
            self.gap.set(gap - count * size);
            return None;
        }
        let rest_of_sample = size - gap % size;
        self.gap.set(INTERVAL / 2 + self.random_below(INTERVAL) - rest_of_sample);
        Some(gap / size)
    }

    /// Starts at a random point among the marks, not at one. Otherwise a thread that allocates
    /// little would never be sampled.
    fn start(&self, seed: u64) {
        self.random.set(seed | 1);
        let gap = match self.random_below(2) {
            0 => self.random_below(INTERVAL / 2),
            _ => INTERVAL / 2 + self.random_below(INTERVAL).min(self.random_below(INTERVAL)),
        };
        self.gap.set(gap);
    }

    /// The high bits of a multiplicative generator, whose state stays odd.
    fn random_below(&self, limit: usize) -> usize {
        const MULTIPLIER: u64 = 0xd134_2543_de82_ef95;
        self.random.set(self.random.get().wrapping_mul(MULTIPLIER));
        (((self.random.get() >> 32) * limit as u64) >> 32) as usize
    }

    #[inline]
    pub fn is_due(&self, kind: Kind, class: SizeClass) -> bool {
        self.due[kind.index()].get() & 1 << class.index() != 0
    }

    pub fn set_due(&self, kind: Kind, class: SizeClass) {
        self.due[kind.index()].update(|bits| bits | 1 << class.index());
    }

    pub fn clear_due(&self, kind: Kind, class: SizeClass) {
        self.due[kind.index()].update(|bits| bits & !(1 << class.index()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The estimated and the true number of objects at each place in `pattern`.
    fn estimate(pattern: &[usize], threads: u64, rounds: usize) -> (Vec<f64>, f64) {
        let mut estimates = vec![0.0; pattern.len()];
        for thread in 0..threads {
            let sampler = Sampler::default();
            sampler.start(thread * 1234);
            for _ in 0..rounds {
                for (estimate, &size) in estimates.iter_mut().zip(pattern) {
                    if !sampler.skips(size) && sampler.first_sample(1, size).is_some() {
                        *estimate += weight(size);
                    }
                }
            }
        }
        (estimates, threads as f64 * rounds as f64)
    }

    #[test]
    fn estimates_are_close_for_any_rhythm_size_and_length_of_thread() {
        for (pattern, threads, rounds) in [
            (&[4096, 4096][..], 1, 400_000),
            (&[ALWAYS_SAMPLED - 16, 8192, ALWAYS_SAMPLED, 50 * INTERVAL], 1, 200_000),
            (&[16_384], 100_000, 1),
            (&[100_000], 10_000, 5),
        ] {
            let (estimates, truth) = estimate(pattern, threads, rounds);
            assert!(estimates.iter().all(|estimate| (estimate / truth - 1.0).abs() < 0.06), "{estimates:?} {truth}");
        }
    }

    #[test]
    fn a_run_of_cells_has_the_sample_that_single_cells_would() {
        let [by_run, by_cell] = [Sampler::default(), Sampler::default()];
        by_run.start(7);
        by_cell.start(7);
        for _ in 0..10_000 {
            let expected = (0..85).find(|_| by_cell.first_sample(1, 48).is_some());
            assert_eq!(by_run.first_sample(85, 48), expected);
        }
    }
}

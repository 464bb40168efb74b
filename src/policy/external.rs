//! How memory that objects own outside the heap counts towards a collection.
//!
//! Only its growth counts, above the least that the total has been since the last collection. That
//! least is what stayed once the destructors had run, and is called its *floor*.

use super::pacing::LEAST_THRESHOLD;

/// The allocation that `growth` counts as. Like live buffers in the heap, a high floor earns more room,
/// so the charge reaches `threshold` when the growth is that and a quarter of the floor.
pub fn charge(growth: usize, floor: usize, threshold: usize) -> usize {
    let room = (threshold as u128 + floor as u128 / 4).max(1);
    (growth as u128 * threshold as u128 / room) as usize
}

/// Whether old objects have come to own so much that only a full collection will do. Some may be dead.
pub fn needs_full_collection(floor: usize, floor_after_full: usize, scanned: usize) -> bool {
    floor.saturating_sub(floor_after_full) > LEAST_THRESHOLD + floor_after_full / 4 + scanned / 4
}

#[cfg(test)]
mod tests {
    use super::*;

    const MB: usize = 1 << 20;

    #[test]
    fn growth_counts_for_less_above_a_high_floor() {
        for (growth, floor, threshold, expected) in [(3, 0, 4, 3), (104, 400, 4, 4), (100, 400, 100, 50), (0, 9, 4, 0)]
        {
            assert_eq!(charge(growth * MB, floor * MB, threshold * MB), expected * MB);
        }
        assert_eq!(charge(usize::MAX, 0, usize::MAX), usize::MAX);
    }

    #[test]
    fn what_survives_minor_collections_brings_a_full_one() {
        for (floor, after_full, scanned, expected) in
            [(5, 0, 0, true), (5, 0, 40, false), (120, 100, 0, false), (130, 100, 0, true), (0, 100, 0, false)]
        {
            assert_eq!(needs_full_collection(floor * MB, after_full * MB, scanned * MB), expected);
        }
    }
}

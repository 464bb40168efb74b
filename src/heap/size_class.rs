//! The sizes of cells, and of the blocks cut into them.

use super::GRANULE;
use crate::span::PAGE;

/// The largest cell. Anything larger is a block of its own.
pub const LARGEST_CELL: usize = 8192;
pub const CLASSES: usize = 56;

/// Every granule up to 256 bytes, then eight steps to each doubling: at most a ninth is wasted.
const fn size_of_class(class: usize) -> usize {
    if class < 8 { (class + 1) * GRANULE } else { ((9 + class % 8) * GRANULE) << (class / 8 - 1) }
}

static BY_GRANULES: [u8; LARGEST_CELL / GRANULE + 1] = {
    let (mut table, mut granules, mut class) = ([0; LARGEST_CELL / GRANULE + 1], 0, 0);
    while granules < table.len() {
        if size_of_class(class) < granules * GRANULE {
            class += 1;
        }
        table[granules] = class as u8;
        granules += 1;
    }
    table
};

/// Invariant: below [`CLASSES`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SizeClass(u8);

impl SizeClass {
    pub const SMALLEST: SizeClass = SizeClass(0);

    /// The smallest class that has `bytes`.
    #[inline(always)]
    pub fn of(bytes: usize) -> Option<SizeClass> {
        (bytes <= LARGEST_CELL).then(|| SizeClass(BY_GRANULES[(bytes + (GRANULE - 1)) >> GRANULE.ilog2()]))
    }

    /// The smallest class that has `bytes` and whose cells are all aligned. Cells are counted
    /// back from the end of their block, so those of a multiple of the alignment are.
    pub fn aligned(bytes: usize, alignment: usize) -> Option<SizeClass> {
        let first = SizeClass::of(bytes).filter(|_| alignment <= PAGE)?;
        if alignment <= GRANULE {
            return Some(first);
        }
        (first.0..CLASSES as u8).map(SizeClass).find(|class| class.size() & (alignment - 1) == 0)
    }

    #[inline(always)]
    pub fn index(self) -> usize {
        // SAFETY: the invariant.
        unsafe { core::hint::assert_unchecked(usize::from(self.0) < CLASSES) };
        self.0.into()
    }

    pub fn size(self) -> usize {
        size_of_class(self.index())
    }

    /// The length of a thread's next block after it has filled `filled` of them. Blocks start
    /// small so that a rare size costs little, and grow so that a common one seldom takes the lock.
    pub fn block_bytes(self, filled: usize) -> usize {
        let longest = (32 * self.size()).clamp(32 << 10, 128 << 10);
        let target = (PAGE.max(2 * self.size()) << filled.min(4)).min(longest);
        ((target - GRANULE) / self.size() * self.size() + GRANULE).next_multiple_of(PAGE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_size_gets_the_smallest_class_that_fits() {
        for bytes in 1..=LARGEST_CELL {
            let class = SizeClass::of(bytes).unwrap();
            assert!(class.size() >= bytes && (class.index() == 0 || size_of_class(class.index() - 1) < bytes));
            assert!(class.block_bytes(0) >= class.size() + GRANULE);
        }
        assert_eq!(SizeClass::of(LARGEST_CELL).unwrap().index(), CLASSES - 1);
        assert_eq!(SizeClass::of(LARGEST_CELL + 1), None);
    }
}

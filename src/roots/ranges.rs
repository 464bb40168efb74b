//! The ranges that the program registers as roots.

use crate::containers::Buffer;
use crate::span::Span;

/// Invariant: sorted by start, with no start twice. Ranges are not merged, so that removing one
/// leaves no hole in another.
pub struct Ranges(Buffer<Span>);

impl Ranges {
    pub const fn new() -> Ranges {
        Ranges(Buffer::new())
    }

    pub fn iter(&self) -> impl Iterator<Item = Span> {
        self.0.iter().copied()
    }

    #[must_use]
    pub fn add(&mut self, range: Span) -> Option<()> {
        match self.0.binary_search_by_key(&range.start, |known| known.start) {
            Ok(index) => self.0[index] = self.0[index].hull(range),
            Err(index) => self.0.insert(index, range).ok()?,
        }
        Some(())
    }

    /// Removes the ranges that lie wholly within `span`.
    pub fn remove(&mut self, span: Span) {
        let first = self.0.partition_point(|range| range.start < span.start);
        let end = first + self.0[first..].partition_point(|range| range.start < span.end);
        let mut kept = first;
        for index in first..end {
            if self.0[index].end > span.end {
                self.0.swap(kept, index);
                kept += 1;
            }
        }
        self.0.remove(kept..end);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn removal_spares_ranges_that_reach_outside() {
        let mut ranges = Ranges::new();
        for (start, end) in [(30, 90), (10, 100), (20, 30), (40, 50), (20, 25)] {
            ranges.add(Span::new(start, end)).unwrap();
        }
        ranges.remove(Span::new(20, 60));
        assert!(ranges.iter().eq([Span::new(10, 100), Span::new(30, 90)]));
    }
}

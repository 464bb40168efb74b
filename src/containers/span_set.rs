//! A set of addresses, kept as a sorted list of spans.

use core::ops::Range;

use super::Buffer;
use crate::os::OutOfMemory;
use crate::span::Span;

/// Invariant: the spans are in address order, and no two overlap or touch.
pub struct SpanSet(Buffer<Span>);

impl SpanSet {
    pub const fn new() -> SpanSet {
        SpanSet(Buffer::new())
    }

    /// How many separate spans it holds.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Makes room for one [`SpanSet::add`] or [`SpanSet::remove`]. Each has to follow a call of this.
    pub fn reserve(&mut self) -> Result<(), OutOfMemory> {
        self.0.reserve(1)
    }

    /// The parts of `span` that are in the set, in address order.
    pub fn within(&self, span: Span) -> impl Iterator<Item = Span> {
        self.0[self.overlapping(span)].iter().map(move |member| member.intersect(span))
    }

    /// The end of the last span that ends by `address`.
    pub fn last_end_before(&self, address: usize) -> Option<usize> {
        let count = self.0.partition_point(|member| member.end <= address);
        self.0[..count].last().map(|member| member.end)
    }

    pub fn add(&mut self, span: Span) {
        let touching = self.overlapping(Span::new(span.start.saturating_sub(1), span.end.saturating_add(1)));
        let joined = self.0[touching.clone()].iter().fold(span, |joined, &member| joined.hull(member));
        self.replace(touching, &[joined]);
    }

    pub fn remove(&mut self, span: Span) {
        let indices = self.overlapping(span);
        if !indices.is_empty() {
            let below = Span::new(self.0[indices.start].start, span.start);
            let above = Span::new(span.end, self.0[indices.end - 1].end);
            self.replace(indices, &[below, above]);
        }
    }

    fn overlapping(&self, span: Span) -> Range<usize> {
        let first = self.0.partition_point(|member| member.end <= span.start);
        first..first + self.0[first..].partition_point(|member| member.start < span.end && !span.is_empty())
    }

    fn replace(&mut self, indices: Range<usize>, spans: &[Span]) {
        self.0.remove(indices.clone());
        for &span in spans.iter().rev().filter(|span| !span.is_empty()) {
            self.0.insert(indices.start, span).expect("the caller has made room");
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn it_agrees_with_a_bitmap(steps in prop::collection::vec((any::<bool>(), 0..100usize, 1..20usize), 0..50)) {
            let mut set = SpanSet::new();
            let mut model = [false; 120];
            for (adds, start, bytes) in steps {
                set.reserve().unwrap();
                if adds { set.add(Span::sized(start, bytes)) } else { set.remove(Span::sized(start, bytes)) }
                model[start..start + bytes].fill(adds);
            }
            let found = set.within(Span::new(7, 110)).flat_map(|span| span.start..span.end);
            prop_assert!(found.eq((7..110).filter(|&address| model[address])));
            prop_assert!(set.0.windows(2).all(|pair| pair[0].end < pair[1].start));
        }
    }
}

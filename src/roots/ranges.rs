//! The ranges that the program registers as roots.
//!
//! A runtime may add and remove one for each coroutine, so they are kept in a treap: a search tree
//! by start address that is also a heap by a hash of it, which keeps it shallow.

use crate::containers::Buffer;
use crate::os::OutOfMemory;
use crate::span::Span;

/// A node's index in the buffer.
type Link = Option<u32>;

#[derive(Clone, Copy)]
struct Node {
    /// Empty in a node that awaits reuse.
    range: Span,
    lower: Link,
    /// Also chains the nodes that await reuse.
    higher: Link,
}

/// Invariant: no start is there twice. Ranges are not merged, so that removing one leaves no hole
/// in another.
pub struct Ranges {
    nodes: Buffer<Node>,
    root: Link,
    unused: Link,
}

impl Ranges {
    pub const fn new() -> Ranges {
        Ranges { nodes: Buffer::new(), root: None, unused: None }
    }

    /// The ranges, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = Span> {
        self.nodes.iter().map(|node| node.range).filter(|range| !range.is_empty())
    }

    /// Adds a range that is not empty.
    pub fn add(&mut self, range: Span) -> Result<(), OutOfMemory> {
        if let Some(index) = self.first_from(range.start).filter(|&index| self.node(index).range.start == range.start) {
            let known = &mut self.node(index).range;
            *known = known.hull(range);
            return Ok(());
        }
        let index = self.allocate(Node { range, lower: None, higher: None })?;
        let (lower, higher) = self.split(self.root, range.start);
        let lower = self.join(lower, Some(index));
        self.root = self.join(lower, higher);
        Ok(())
    }

    /// Removes the ranges that lie wholly within `span`.
    pub fn remove(&mut self, span: Span) {
        let mut from = span.start;
        while let Some(index) = self.first_from(from) {
            let range = self.node(index).range;
            if range.start >= span.end {
                break;
            }
            from = range.start + 1;
            if range.end <= span.end {
                let (lower, rest) = self.split(self.root, range.start);
                let (_, higher) = self.split(rest, from);
                self.root = self.join(lower, higher);
                *self.node(index) = Node { range: Span::EMPTY, lower: None, higher: self.unused };
                self.unused = Some(index);
            }
        }
        if self.root.is_none() {
            self.nodes.clear();
            self.nodes.shrink(0);
            self.unused = None;
        }
    }

    fn node(&mut self, index: u32) -> &mut Node {
        &mut self.nodes[index as usize]
    }

    fn allocate(&mut self, node: Node) -> Result<u32, OutOfMemory> {
        if let Some(index) = self.unused {
            self.unused = self.node(index).higher;
            *self.node(index) = node;
            return Ok(index);
        }
        let index = u32::try_from(self.nodes.len()).or(Err(OutOfMemory))?;
        self.nodes.push(node)?;
        Ok(index)
    }

    /// The node with the lowest start that is at least `address`.
    fn first_from(&self, address: usize) -> Link {
        let mut found = None;
        let mut next = self.root;
        while let Some(index) = next {
            let node = &self.nodes[index as usize];
            if node.range.start >= address {
                found = next;
                next = node.lower;
            } else {
                next = node.higher;
            }
        }
        found
    }

    /// Divides a tree into the ranges that start below `address`, and the rest.
    fn split(&mut self, tree: Link, address: usize) -> (Link, Link) {
        let Some(index) = tree else { return (None, None) };
        let node = *self.node(index);
        if node.range.start < address {
            let (lower, higher) = self.split(node.higher, address);
            self.node(index).higher = lower;
            (tree, higher)
        } else {
            let (lower, higher) = self.split(node.lower, address);
            self.node(index).lower = higher;
            (lower, tree)
        }
    }

    /// Makes one tree of two, where every start in `lower` is below those in `higher`.
    fn join(&mut self, lower: Link, higher: Link) -> Link {
        let (Some(low), Some(high)) = (lower, higher) else { return lower.or(higher) };
        let (low_node, high_node) = (*self.node(low), *self.node(high));
        if priority(low_node.range) > priority(high_node.range) {
            self.node(low).higher = self.join(low_node.higher, higher);
            lower
        } else {
            self.node(high).lower = self.join(lower, high_node.lower);
            higher
        }
    }
}

/// Looks random even for starts that are evenly spaced.
fn priority(range: Span) -> u64 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    let scattered = (range.start as u64).wrapping_mul(ODD);
    (scattered ^ scattered >> 32).wrapping_mul(ODD)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    fn depth(ranges: &Ranges, tree: Link) -> usize {
        let Some(index) = tree else { return 0 };
        let node = ranges.nodes[index as usize];
        1 + depth(ranges, node.lower).max(depth(ranges, node.higher))
    }

    #[test]
    fn evenly_spaced_ranges_make_a_shallow_tree() {
        for spacing in [16, 128, 4096, 36 << 10] {
            let mut ranges = Ranges::new();
            for number in (1..=100_000).rev() {
                ranges.add(Span::sized(number * spacing, 8)).unwrap();
            }
            assert!(depth(&ranges, ranges.root) < 60, "{spacing}");
        }
    }

    proptest! {
        #[test]
        fn removal_spares_ranges_that_reach_outside(
            steps in prop::collection::vec((any::<bool>(), 0..200usize, 1..40usize), 0..300),
        ) {
            let mut ranges = Ranges::new();
            let mut model = BTreeMap::new();
            for (adds, start, bytes) in steps {
                let span = Span::sized(start, bytes);
                if adds {
                    ranges.add(span).unwrap();
                    let end = model.entry(start).or_insert(0);
                    *end = span.end.max(*end);
                } else {
                    ranges.remove(span);
                    model.retain(|&start, &mut end| start < span.start || end > span.end);
                }
            }
            let mut found: Vec<_> = ranges.iter().map(|range| (range.start, range.end)).collect();
            found.sort();
            prop_assert_eq!(found, model.into_iter().collect::<Vec<_>>());
        }
    }
}

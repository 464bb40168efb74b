//! An index over the free list, which makes first fit take logarithmic time.
//!
//! It is a treap ordered by address whose nodes lie in the free blocks, just after their
//! headers, so it needs no memory of its own and cannot fail.

use core::cell::Cell;

use super::header::Block;
use super::{GRANULE, Invariant, ensure};

type Link = Cell<Option<Block>>;

/// Invariants: lower addresses are to the left; no child outranks its parent; `longest` is the
/// length of the longest block in the subtree.
#[derive(Clone, Default)]
struct Node {
    left: Link,
    right: Link,
    longest: Cell<usize>,
    rank: u32,
}

fn node_address(block: Block) -> *mut Node {
    (block.start() + GRANULE) as *mut Node
}

fn node(block: Block) -> &'static Node {
    // SAFETY: this module passes only blocks that are in the index, which hold a node.
    unsafe { &*node_address(block) }
}

fn longest(tree: Option<Block>) -> usize {
    tree.map_or(0, |block| node(block).longest.get())
}

fn summary(block: Block) -> usize {
    block.span().len().max(longest(node(block).left.get())).max(longest(node(block).right.get()))
}

fn summarized(block: Block) -> Option<Block> {
    node(block).longest.set(summary(block));
    Some(block)
}

/// The blocks below `pivot`, and the rest.
fn split(tree: Option<Block>, pivot: Block) -> (Option<Block>, Option<Block>) {
    let Some(root) = tree else { return (None, None) };
    if root < pivot {
        let (low, high) = split(node(root).right.get(), pivot);
        node(root).right.set(low);
        (summarized(root), high)
    } else {
        let (low, high) = split(node(root).left.get(), pivot);
        node(root).left.set(high);
        (low, summarized(root))
    }
}

fn join(low: Option<Block>, high: Option<Block>) -> Option<Block> {
    let (Some(left), Some(right)) = (low, high) else { return low.or(high) };
    if node(left).rank > node(right).rank {
        node(left).right.set(join(node(left).right.get(), high));
        summarized(left)
    } else {
        node(right).left.set(join(low, node(right).left.get()));
        summarized(right)
    }
}

/// Puts `subtree` where `old` is.
fn graft(link: &Link, old: Block, subtree: Option<Block>) {
    let root = link.get().expect("the block is in the index");
    if root == old {
        link.set(subtree);
        return;
    }
    graft(if old < root { &node(root).left } else { &node(root).right }, old, subtree);
    summarized(root);
}

fn first_fit(tree: Option<Block>, bytes: usize, from: usize) -> Option<Block> {
    let root = tree?;
    if longest(tree) < bytes {
        return None;
    }
    if root.start() >= from {
        if let Some(lower) = first_fit(node(root).left.get(), bytes, from) {
            return Some(lower);
        }
        if root.span().len() >= bytes {
            return Some(root);
        }
    }
    first_fit(node(root).right.get(), bytes, from)
}

pub struct FreeIndex {
    root: Link,
    seed: u32,
}

impl FreeIndex {
    pub const fn new() -> FreeIndex {
        FreeIndex { root: Cell::new(None), seed: 0 }
    }

    /// The lowest block at or above `from` that has `bytes`.
    pub fn first_fit(&self, bytes: usize, from: usize) -> Option<Block> {
        first_fit(self.root.get(), bytes, from)
    }

    pub fn longest(&self) -> usize {
        longest(self.root.get())
    }

    /// The highest block that starts below `address`.
    pub fn before(&self, address: usize) -> Option<Block> {
        let (mut tree, mut found) = (self.root.get(), None);
        while let Some(root) = tree {
            if root.start() < address {
                found = tree;
                tree = node(root).right.get();
            } else {
                tree = node(root).left.get();
            }
        }
        found
    }

    pub fn insert(&mut self, block: Block) {
        self.seed = self.seed.wrapping_mul(747_796_405).wrapping_add(2_891_336_453);
        // SAFETY: a free block has room for a node, and nothing else in it.
        unsafe { node_address(block).write(Node { rank: self.seed, ..Node::default() }) };
        let (low, high) = split(self.root.get(), block);
        self.root.set(join(join(low, summarized(block)), high));
    }

    pub fn remove(&mut self, block: Block) {
        graft(&self.root, block, join(node(block).left.get(), node(block).right.get()));
    }

    /// Notes that a block has changed its length or start, but not its place in the order.
    pub fn replace(&mut self, old: Block, new: Block) {
        // SAFETY: as in `insert`.
        unsafe { node_address(new).write(node(old).clone()) };
        graft(&self.root, old, summarized(new));
    }

    /// Checks the invariants, and that the index holds just the blocks of `list`, in its order.
    pub fn check(&self, list: &mut impl Iterator<Item = Block>) -> Invariant {
        fn check(tree: Option<Block>, rank: u32, list: &mut impl Iterator<Item = Block>) -> Invariant {
            let Some(root) = tree else { return Ok(()) };
            ensure(node(root).rank <= rank, "a free block outranks its parent")?;
            ensure(longest(tree) == summary(root), "a summary of free blocks is stale")?;
            check(node(root).left.get(), node(root).rank, list)?;
            ensure(list.next() == tree, "the free list and its index disagree")?;
            check(node(root).right.get(), node(root).rank, list)
        }
        check(self.root.get(), u32::MAX, list)?;
        ensure(list.next().is_none(), "a free block is missing from the index")
    }
}

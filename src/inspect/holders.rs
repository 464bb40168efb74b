//! Which root holds each reachable object.
//!
//! Several roots may lead to one object. It goes to the nearest root of the most telling sort: a
//! variable says why memory stays, while a stack may only be passing through it.

use super::graph::{Graph, Root, Search};
use super::recording::{Amount, Record};
use crate::containers::Buffer;
use crate::heap::Object;
use crate::os::OutOfMemory;
use crate::roots::Source;

/// What one root holds of the objects from one stack.
#[derive(Clone, Copy)]
pub struct Holding {
    pub stack: u32,
    /// Its slot is zero unless it may be a variable with a name.
    pub root: Root,
    pub amount: Amount,
}

/// How the search came to an object.
#[derive(Clone, Copy)]
pub enum Via {
    Root { index: u32 },
    Object { position: u32 },
}

/// The sorts of root, the most telling first.
#[derive(Clone, Copy, PartialEq)]
enum Sort {
    Variable,
    Other,
    Stack,
}

impl Sort {
    fn of(source: Source) -> Sort {
        match source {
            Source::Data | Source::Range | Source::ThreadLocal(_) => Sort::Variable,
            Source::Stack(_) | Source::Coroutine => Sort::Stack,
            _ => Sort::Other,
        }
    }
}

/// Finds every reachable object, and notes the index of its root beside it.
pub fn search<'a>(graph: &'a Graph<'a>) -> Result<Search<'a, Via>, OutOfMemory> {
    let mut search = Search::new(graph)?;
    for sort in [Sort::Variable, Sort::Other, Sort::Stack] {
        for (index, root) in (0..).zip(graph.roots.iter()) {
            if Sort::of(root.source) == sort {
                search.add(root.edge.target, Via::Root { index })?;
            }
        }
        search.close(|position, _| Via::Object { position: position as u32 })?;
    }
    // An object is found after the one that leads to it, which by then has its root.
    for later in 0..search.found.len() {
        if let (_, Via::Object { position }) = search.found[later] {
            search.found[later].1 = search.found[position as usize].1;
        }
    }
    Ok(search)
}

/// One holding for each pair of a stack and a root, in order of stack.
pub fn add_up(
    graph: &Graph<'_>,
    search: &Search<'_, Via>,
    record_of: impl Fn(Object) -> Option<Record>,
) -> Result<Buffer<Holding>, OutOfMemory> {
    let mut holdings = Buffer::new();
    let mut merged = 0;
    for &(object, via) in search.found.iter() {
        let (Via::Root { index }, Some(Record { stack, amount })) = (via, record_of(object)) else { continue };
        let mut root = graph.roots[index as usize];
        if Sort::of(root.source) != Sort::Variable {
            root.edge.slot = 0;
        }
        holdings.push(Holding { stack, root, amount })?;
        // Merging on the way keeps the list short when every object is recorded.
        if holdings.len() > 2 * merged + 4096 {
            merge(&mut holdings);
            merged = holdings.len();
        }
    }
    merge(&mut holdings);
    Ok(holdings)
}

fn merge(holdings: &mut Buffer<Holding>) {
    let key = |holding: &Holding| (holding.stack, holding.root.source, holding.root.edge.slot);
    holdings.sort_unstable_by_key(key);
    let mut kept = 0;
    for index in 0..holdings.len() {
        let holding = holdings[index];
        if kept > 0 && key(&holdings[kept - 1]) == key(&holding) {
            holdings[kept - 1].amount += holding.amount;
        } else {
            holdings[kept] = holding;
            kept += 1;
        }
    }
    holdings.truncate(kept);
}

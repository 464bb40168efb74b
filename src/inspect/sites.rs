//! The recorded objects, added up by the stack that allocated them.

use core::cmp::Reverse;

use super::graph::{Graph, Search};
use super::holders::{self, Holding};
use super::recording::{Allocator, Amount, Detail, Record, Recorder, Stacks};
use crate::containers::Buffer;
use crate::heap::Object;
use crate::mark::Rule;
use crate::os::OutOfMemory;

/// What became of the objects from one stack.
#[derive(Clone, Copy, Default)]
pub struct Site {
    pub stack: u32,
    /// Counted only for a profile.
    pub reachable: Amount,
    /// Leaks that nothing points to, and one of each cycle.
    pub direct: Amount,
    /// Leaks that only other leaks point to.
    pub indirect: Amount,
}

pub struct Sites {
    /// Those with anything to tell, with the largest leak first.
    pub sites: Buffer<Site>,
    /// For a profile, in order of stack.
    pub holdings: Buffer<Holding>,
}

impl Sites {
    pub fn find(graph: &Graph<'_>, recorder: &Recorder, stacks: &Stacks) -> Result<Sites, OutOfMemory> {
        let record_of = |object| recorder.record_of(object).filter(|record| stacks.is_ours(record.stack));
        let mut sites = Buffer::filled(stacks.count(), Site::default())?;
        let mut holdings = Buffer::new();
        let lost = if recorder.detail == Detail::Leaks {
            unreached(graph, &Search::from_roots(graph, ())?, record_of)?
        } else {
            let search = holders::search(graph)?;
            holdings = holders::add_up(graph, &search, record_of)?;
            match recorder.allocator {
                Allocator::Malloc => unreached(graph, &search, record_of)?,
                // What is unreachable is garbage, and will be collected.
                Allocator::Collected => Buffer::new(),
            }
        };
        for holding in holdings.iter() {
            sites[holding.stack as usize].reachable += holding.amount;
        }
        let direct = direct_leaks(graph, &lost)?;
        for &object in lost.iter() {
            let Some(Record { stack, amount }) = record_of(object) else { continue };
            match direct.binary_search_by_key(&object.start(), |object| object.start()) {
                Ok(_) => sites[stack as usize].direct += amount,
                Err(_) => sites[stack as usize].indirect += amount,
            }
        }
        for (stack, site) in (0..).zip(sites.iter_mut()) {
            site.stack = stack;
        }
        sites.retain(|site| {
            let amounts = [site.reachable, site.direct, site.indirect, stacks.allocated(site.stack)];
            stacks.is_ours(site.stack) && !amounts.into_iter().all(Amount::is_nothing)
        });
        sites.sort_unstable_by_key(|site| {
            (Reverse((site.direct.whole_bytes(), site.indirect.whole_bytes())), site.stack)
        });
        Ok(Sites { sites, holdings })
    }
}

/// The recorded objects that a search from the roots has not found.
fn unreached<T: Copy>(
    graph: &Graph<'_>,
    search: &Search<'_, T>,
    record_of: impl Fn(Object) -> Option<Record>,
) -> Result<Buffer<Object>, OutOfMemory> {
    let mut lost = Buffer::new();
    for object in graph.collector.heap.blocks().flat_map(|block| block.objects()) {
        if !search.has_found(object)
            && graph.target(object.start(), Rule::Exact).is_some()
            && record_of(object).is_some()
        {
            lost.push(object)?;
        }
    }
    Ok(lost)
}

/// Those of the `lost` objects from which all others can be reached, in address order.
fn direct_leaks(graph: &Graph<'_>, lost: &[Object]) -> Result<Buffer<Object>, OutOfMemory> {
    // No leader reaches a later one. Going backwards then drops each that another leak reaches,
    // unless both are on one cycle.
    let mut direct = leaders(graph, lost)?;
    direct.reverse();
    let mut direct = leaders(graph, &direct)?;
    direct.sort_unstable_by_key(|object| object.start());
    Ok(direct)
}

/// Those of `objects` that no earlier one reaches.
fn leaders(graph: &Graph<'_>, objects: &[Object]) -> Result<Buffer<Object>, OutOfMemory> {
    let mut search = Search::new(graph)?;
    let mut leaders = Buffer::new();
    for &object in objects {
        if !search.has_found(object) {
            leaders.push(object)?;
            search.add(object, ())?;
            search.close(|_, _| ())?;
        }
    }
    Ok(leaders)
}

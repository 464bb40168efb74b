//! Finding the blocks that `malloc` gave out and nothing points to any more.
//!
//! Each block ends in a [`Label`], which names one of the [`stacks`]. At exit the blocks that the
//! roots do not reach are added up by stack, and the [`report`] says where that is in the code.

mod label;
mod places;
mod report;
mod stacks;

pub use label::Label;
pub use stacks::Recorder;

use super::Destination;
use super::graph::{Graph, Search, with_graph};
use crate::containers::Buffer;
use crate::heap::Object;
use crate::mark::Rule;
use crate::os::caller::Caller;
use crate::os::print::report;
use crate::os::{Errno, OutOfMemory};
use stacks::Stacks;

#[derive(Clone, Copy, Default)]
struct Amount {
    bytes: usize,
    blocks: usize,
}

/// What was leaked from one stack. Only other leaks point to an indirect one.
#[derive(Clone, Copy, Default)]
struct Site {
    stack: u32,
    direct: Amount,
    indirect: Amount,
}

/// Reports on stderr, or else as `PID.json` in `directory`.
pub fn check(recorder: &Recorder, directory: Option<Destination>, caller: &Caller) {
    let outcome = with_graph(caller, |graph| {
        let stacks = &mut *recorder.stacks();
        stacks.note_modules().ok_or(Errno::ENOMEM)?;
        let sites = find(graph, stacks)?;
        match directory {
            Some(directory) => report::dump(&sites, stacks, directory),
            None => report::print(&sites, stacks),
        }
        Ok(())
    });
    if let Err(error) = outcome {
        report!("cannot check for leaks: {}", error.desc());
    }
}

/// The sites of leaks, largest first.
fn find(graph: &Graph<'_>, stacks: &Stacks) -> Result<Buffer<Site>, OutOfMemory> {
    let reachable = Search::from_roots(graph, ())?;
    let label = |object: Object| Label::of(object).filter(|label| stacks.is_ours(label.stack));
    let mut lost = Buffer::new();
    for object in graph.collector.heap.blocks().flat_map(|block| block.objects()) {
        if !reachable.has_found(object)
            && graph.target(object.start(), Rule::Exact).is_some()
            && label(object).is_some()
        {
            lost.push(object)?;
        }
    }
    // No leader reaches a later one. Going backwards then drops each that another leak reaches,
    // unless both are on one cycle.
    let mut direct = leaders(graph, &lost)?;
    direct.reverse();
    let mut direct = leaders(graph, &direct)?;
    direct.sort_unstable_by_key(|object| object.start());

    let mut sites = Buffer::filled(if lost.is_empty() { 0 } else { stacks.count() }, Site::default())?;
    for &object in lost.iter() {
        let Some(Label { stack, bytes }) = label(object) else { continue };
        let is_direct = direct.binary_search_by_key(&object.start(), |object| object.start()).is_ok();
        let site = &mut sites[stack as usize];
        let amount = if is_direct { &mut site.direct } else { &mut site.indirect };
        *amount = Amount { bytes: amount.bytes + bytes, blocks: amount.blocks + 1 };
        site.stack = stack;
    }
    sites.retain(|site| site.direct.blocks + site.indirect.blocks > 0);
    sites.sort_unstable_by_key(|site| (core::cmp::Reverse((site.direct.bytes, site.indirect.bytes)), site.stack));
    Ok(sites)
}

/// Those of `objects` that no earlier one reaches.
fn leaders(graph: &Graph<'_>, objects: &[Object]) -> Result<Buffer<Object>, OutOfMemory> {
    let (mut search, mut leaders) = (Search::new(graph)?, Buffer::new());
    for &object in objects {
        if !search.has_found(object) {
            leaders.push(object)?;
            search.add(object, ())?;
            search.close(|_, _| ())?;
        }
    }
    Ok(leaders)
}

//! Telling a lost block that is reachable again from one that is marked by chance.
//!
//! A program that leaks has many lost blocks, and any integer or stale word may hit one. Marking can
//! afford that, but a report cannot. So when a lost block is marked, we look at what points to it.

use super::lost::{Loss, Lost};
use crate::collect::Collector;
use crate::containers::Buffer;
use crate::heap::{MAP, Object, ObjectSet};
use crate::mark::{Rule, Tracer, trace_object};
use crate::os::OutOfMemory;
use crate::os::loader::Modules;
use crate::roots::Source;

/// Whether `word`, which was found in `source` or else in a block, is likely to be a pointer that the
/// program has restored. Below 4 GiB, too many integers fall somewhere inside a block.
fn is_convincing(word: usize, source: Option<Source>, block: Object, loss: Loss) -> bool {
    let may_be_stale = matches!(source, Some(Source::Stack(_))) && loss.has_stale_copy;
    let may_be_integer = u32::try_from(word).is_ok() && word != block.start();
    !may_be_stale && !may_be_integer
}

struct Finder<'a> {
    lost: &'a mut Lost,
    source: Option<Source>,
    regained: ObjectSet,
}

impl Tracer for Finder<'_> {
    fn edge(&mut self, _: usize, word: usize, rule: Rule) {
        if let Some(block) = rule.target(word, MAP.view())
            && self.lost.get(block).is_some_and(|loss| is_convincing(word, self.source, block, loss))
        {
            self.regained.insert(block);
        }
    }

    fn source(&mut self, source: Source) {
        self.source = Some(source);
    }
}

/// The lost blocks that a root or a reachable block points to. Marking has just ended.
pub(super) fn find(collector: &Collector, modules: &Modules, lost: &mut Lost) -> Result<Buffer<Object>, OutOfMemory> {
    let mut found = Buffer::new();
    if !lost.blocks().any(|(block, _)| block.is_marked()) {
        return Ok(found);
    }
    let mut finder = Finder { lost, source: None, regained: ObjectSet::new(&collector.heap).ok_or(OutOfMemory)? };
    for block in collector.heap.blocks().flat_map(|block| block.objects()) {
        // A cell that waits in a cache is marked, but its contents are dead.
        if block.is_marked() && !block.is_reserved(None) && finder.lost.get(block).is_none() {
            trace_object(block, &mut finder);
        }
    }
    collector.root_set().trace(modules, &mut finder).ok_or(OutOfMemory)?;
    for (block, _) in finder.lost.blocks() {
        if finder.regained.contains(block) {
            found.push(block)?;
        }
    }
    Ok(found)
}

//! The stopped heap as a graph, with the same roots and edges that a collection would follow.

use super::caller::Caller;
use crate::collect::ending::ephemerons;
use crate::collect::{Collector, initiator};
use crate::containers::{Buffer, Table};
use crate::heap::{Kind, MAP, Object, ObjectSet, judge};
use crate::mark::{Pair, Rule, Tracer, trace_object};
use crate::os::loader::Modules;
use crate::os::stack::spill_registers;
use crate::os::{Errno, OutOfMemory, process};
use crate::roots::Source;
use crate::span::Span;

#[derive(Clone, Copy)]
pub struct Edge {
    /// Where the pointer is, or zero if it was reported or is in a register.
    pub slot: usize,
    pub target: Object,
}

#[derive(Clone, Copy)]
pub struct Root {
    pub source: Source,
    pub edge: Edge,
}

pub struct Graph<'a> {
    pub collector: &'a Collector,
    pub roots: Buffer<Root>,
    /// Cells that look allocated, but only wait for a thread to hand them out.
    reserved: ObjectSet,
}

/// Runs `work` with the world stopped. Of this thread's frames, only the `caller`'s are roots.
pub fn with_graph<T>(caller: &Caller, work: impl FnOnce(&Graph<'_>) -> Result<T, Errno>) -> Result<T, Errno> {
    let result = spill_registers(|spilled| {
        initiator::inspect(spilled, |collector, modules| work(&Graph::new(collector, modules, caller)?))
    });
    result.unwrap_or(Err(Errno::EAGAIN))
}

struct RootFinder<'a, 'b> {
    graph: &'a mut Graph<'b>,
    source: Source,
    ignored: Span,
    /// A slot may be reported twice, and then the first source is the better name for it.
    slots: Table<()>,
    /// A tracer cannot fail, so the first failure waits here.
    outcome: Result<(), OutOfMemory>,
}

impl RootFinder<'_, '_> {
    fn add(&mut self, edge: Edge) -> Result<(), OutOfMemory> {
        if self.ignored.contains(edge.slot) || self.slots.get_mut(edge.slot).is_some() {
            return Ok(());
        }
        if edge.slot != 0 {
            self.slots.insert(edge.slot, ())?;
        }
        self.graph.roots.push(Root { source: self.source, edge })
    }
}

impl Tracer for RootFinder<'_, '_> {
    fn edge(&mut self, slot: usize, word: usize, rule: Rule) {
        if let Some(target) = self.graph.target(word, rule)
            && self.outcome.is_ok()
        {
            self.outcome = self.add(Edge { slot, target });
        }
    }

    fn source(&mut self, source: Source) {
        self.source = source;
    }
}

impl<'a> Graph<'a> {
    fn new(collector: &'a Collector, modules: &Modules, caller: &Caller) -> Result<Self, OutOfMemory> {
        let mut reserved = ObjectSet::new(&collector.heap).ok_or(OutOfMemory)?;
        for thread in collector.threads.iter() {
            thread.mutator.for_each_reserved(MAP.view(), |cell| {
                reserved.insert(cell);
            });
        }
        let mut graph = Graph { collector, roots: Buffer::new(), reserved };
        graph.find_roots(modules, caller)?;
        Ok(graph)
    }

    fn find_roots(&mut self, modules: &Modules, caller: &Caller) -> Result<(), OutOfMemory> {
        let collector = self.collector;
        let ignored = caller.callees();
        let mut finder =
            RootFinder { graph: self, source: Source::Tracer, ignored, slots: Table::new(), outcome: Ok(()) };
        collector.root_set().trace(modules, &mut finder).ok_or(OutOfMemory)?;
        collector.root_set().trace_counted(&mut finder).ok_or(OutOfMemory)?;
        // A collection has no need to visit these, since it neither scans nor frees them.
        finder.source(Source::Uncollectable);
        for block in collector.heap.blocks().filter(|block| block.kind == Kind::ATOMIC_UNCOLLECTABLE) {
            for object in block.objects() {
                finder.edge(0, object.start(), Rule::Exact);
            }
        }
        if !collector.roots.skips_own_stack() {
            finder.source(Source::Stack(process::tid()));
            for word in caller.registers {
                finder.word(0, word, Rule::Interior);
            }
        }
        finder.outcome
    }

    /// The object that `word` keeps alive.
    pub fn target(&self, word: usize, rule: Rule) -> Option<Object> {
        rule.target(word, MAP.view()).filter(|&object| !self.reserved.contains(object))
    }

    /// An ephemeron has an edge to its value, reachable or not, until its key is freed.
    pub fn for_each_edge(&self, object: Object, mut visit: impl FnMut(Edge)) {
        let is_allocated = |key| key != 0 && judge(key, |_| true);
        if object.kind() == Kind::EPHEMERON && !is_allocated(ephemerons::read(object).key) {
            return;
        }
        trace_object(object, &mut |slot, word, rule| {
            if let Some(target) = self.target(word, rule) {
                visit(Edge { slot, target });
            }
        });
    }
}

/// A breadth-first search, which notes a `T` of the caller's choice beside each object.
pub struct Search<'a, T: Copy> {
    graph: &'a Graph<'a>,
    seen: ObjectSet,
    /// In the order found.
    pub found: Buffer<(Object, T)>,
    /// How many of those have had their edges followed, or are waiting.
    followed: usize,
    /// The positions of ephemerons whose keys have not been found.
    waiting: Buffer<usize>,
}

impl<'a, T: Copy> Search<'a, T> {
    pub fn new(graph: &'a Graph<'a>) -> Result<Self, OutOfMemory> {
        let seen = ObjectSet::new(&graph.collector.heap).ok_or(OutOfMemory)?;
        Ok(Search { graph, seen, found: Buffer::new(), followed: 0, waiting: Buffer::new() })
    }

    /// Finds every reachable object, and gives each the same note.
    pub fn from_roots(graph: &'a Graph<'a>, note: T) -> Result<Self, OutOfMemory> {
        let mut search = Search::new(graph)?;
        for root in graph.roots.iter() {
            search.add(root.edge.target, note)?;
        }
        search.close(|_, _| note)?;
        Ok(search)
    }

    pub fn has_found(&self, object: Object) -> bool {
        self.seen.contains(object)
    }

    /// Adds a starting point, unless it has been found already.
    pub fn add(&mut self, object: Object, note: T) -> Result<(), OutOfMemory> {
        if self.seen.insert(object) {
            self.found.push((object, note))?;
        }
        Ok(())
    }

    /// Finds all that the objects so far reach. `note` gets the position of an edge's origin.
    pub fn close(&mut self, note: impl Fn(usize, Edge) -> T) -> Result<(), OutOfMemory> {
        while self.followed < self.found.len() {
            while self.followed < self.found.len() {
                self.follow(self.followed, &note)?;
                self.followed += 1;
            }
            for &position in core::mem::take(&mut self.waiting).iter() {
                self.follow(position, &note)?;
            }
        }
        Ok(())
    }

    fn follow(&mut self, position: usize, note: impl Fn(usize, Edge) -> T) -> Result<(), OutOfMemory> {
        let graph = self.graph;
        let (object, _) = self.found[position];
        if object.kind() == Kind::EPHEMERON
            && graph.target(Pair::of(object).key, Rule::Exact).is_some_and(|key| !self.has_found(key))
        {
            return self.waiting.push(position);
        }
        let mut outcome = Ok(());
        graph.for_each_edge(object, |edge| {
            if outcome.is_ok() {
                outcome = self.add(edge.target, note(position, edge));
            }
        });
        outcome
    }
}

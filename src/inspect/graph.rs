//! The stopped heap as a graph, with the same roots and edges that a collection would follow.

use crate::collect::{Collector, ephemerons, judge, stopper};
use crate::containers::{Buffer, Table};
use crate::heap::{Kind, MAP, Object, ObjectSet};
use crate::mark::{Pair, Rule, Tracer, trace_object};
use crate::os::caller::Caller;
use crate::os::stack::spill_registers;
use crate::os::{Errno, process};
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
        stopper::inspect(spilled, |collector, modules| {
            let mut reserved = ObjectSet::new(&collector.heap).ok_or(Errno::ENOMEM)?;
            for thread in collector.threads.iter() {
                thread.mutator.for_each_reserved(MAP.view(), |cell| _ = reserved.insert(cell));
            }
            let mut graph = Graph { collector, roots: Buffer::new(), reserved };
            let mut finder = RootFinder::new(&mut graph, caller.callees());
            collector.trace_roots(modules, &mut finder).ok_or(Errno::ENOMEM)?;
            collector.trace_counted_roots(&mut finder).ok_or(Errno::ENOMEM)?;
            // A collection has no need to visit these, since it neither scans nor frees them.
            finder.source(Source::Uncollectable);
            for block in collector.heap.blocks().filter(|block| block.kind == Kind::ATOMIC_UNCOLLECTABLE) {
                block.objects().for_each(|object| finder.edge(0, object.start(), Rule::Exact));
            }
            if !collector.roots.are_exact {
                finder.source(Source::Stack(process::tid()));
                caller.registers.iter().for_each(|&word| finder.edge(0, word, Rule::Interior));
            }
            finder.outcome.ok_or(Errno::ENOMEM)?;
            work(&graph)
        })
    });
    result.unwrap_or(Err(Errno::EAGAIN))
}

struct RootFinder<'a, 'b> {
    graph: &'a mut Graph<'b>,
    source: Source,
    ignored: Span,
    /// A slot may be reported twice, and then the first source is the better name for it.
    slots: Table<()>,
    outcome: Option<()>,
}

impl<'a, 'b> RootFinder<'a, 'b> {
    fn new(graph: &'a mut Graph<'b>, ignored: Span) -> Self {
        RootFinder { graph, source: Source::Tracer, ignored, slots: Table::new(), outcome: Some(()) }
    }
}

impl Tracer for RootFinder<'_, '_> {
    fn edge(&mut self, slot: usize, word: usize, rule: Rule) {
        let Some(target) = self.graph.target(word, rule) else { return };
        if !self.ignored.contains(slot) && self.slots.get_mut(slot).is_none() {
            let noted = if slot == 0 { Some(()) } else { self.slots.insert(slot, ()).ok() };
            let root = Root { source: self.source, edge: Edge { slot, target } };
            self.outcome = self.outcome.and(noted).and(self.graph.roots.push(root).ok());
        }
    }

    fn source(&mut self, source: Source) {
        self.source = source;
    }
}

impl Graph<'_> {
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
            self.target(word, rule).inspect(|&target| visit(Edge { slot, target }));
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
    pub fn new(graph: &'a Graph<'a>) -> Option<Self> {
        let seen = ObjectSet::new(&graph.collector.heap)?;
        Some(Search { graph, seen, found: Buffer::new(), followed: 0, waiting: Buffer::new() })
    }

    /// Finds every reachable object, and gives each the same note.
    pub fn from_roots(graph: &'a Graph<'a>, note: T) -> Option<Self> {
        let mut search = Search::new(graph)?;
        graph.roots.iter().try_for_each(|root| search.add(root.edge.target, note))?;
        search.close(|_, _| note)?;
        Some(search)
    }

    pub fn has_found(&self, object: Object) -> bool {
        self.seen.contains(object)
    }

    /// Adds a starting point, unless it has been found already.
    #[must_use]
    pub fn add(&mut self, object: Object, note: T) -> Option<()> {
        if self.seen.insert(object) { self.found.push((object, note)).ok() } else { Some(()) }
    }

    /// Finds all that the objects so far reach. `note` gets the position of an edge's origin.
    #[must_use]
    pub fn close(&mut self, note: impl Fn(usize, Edge) -> T) -> Option<()> {
        while self.followed < self.found.len() {
            while self.followed < self.found.len() {
                self.follow(self.followed, &note)?;
                self.followed += 1;
            }
            core::mem::take(&mut self.waiting).iter().try_for_each(|&position| self.follow(position, &note))?;
        }
        Some(())
    }

    fn follow(&mut self, position: usize, note: impl Fn(usize, Edge) -> T) -> Option<()> {
        let (graph, (object, _)) = (self.graph, self.found[position]);
        if object.kind() == Kind::EPHEMERON
            && graph.target(Pair::of(object).key, Rule::Exact).is_some_and(|key| !self.has_found(key))
        {
            return self.waiting.push(position).ok();
        }
        let mut outcome = Some(());
        graph.for_each_edge(object, |edge| outcome = outcome.and(self.add(edge.target, note(position, edge))));
        outcome
    }
}

//! The reachable heap in V8's `.heapsnapshot` format.
//!
//! The file is flat arrays of nodes and of edges, which refer to an array of strings. Each node
//! owns the next so many edges. The first node is the top; then comes one for each source of
//! roots, and then the objects in address order. Edges are traced again as they are written.

use core::ffi::{CStr, c_int};
use core::fmt::Display;

use super::caller::Caller;
use super::graph::{Graph, Root, Search, with_graph};
use super::names::{Class, Origin, variable};
use super::output::{Output, Quoted, append, comma};
use super::recording::Recorder;
use super::snapshot_stacks::AllocationTree;
use crate::containers::{Buffer, Table};
use crate::heap::{Kind, Object, Trailer};
use crate::inspect::symbols::Symbols;
use crate::os::file::File;
use crate::os::print::{Printable, report};
use crate::os::{Errno, OutOfMemory};

const META: &str = concat!(
    r#"{"node_fields":["type","name","id","self_size","edge_count","trace_node_id","detachedness"],"#,
    r#""node_types":[["hidden","array","string","object","code","closure","regexp","number","native","synthetic","#,
    r#""concatenated string","sliced string","symbol","bigint"],"string","number","number","number","number","number"],"#,
    r#""edge_fields":["type","name_or_index","to_node"],"#,
    r#""edge_types":[["context","element","property","internal","hidden","shortcut","weak"],"string_or_number","node"],"#,
    r#""trace_function_info_fields":["function_id","name","script_name","script_id","line","column"],"#,
    r#""trace_node_fields":["id","function_info_index","count","size","children"],"sample_fields":[],"location_fields":[]}"#,
);
/// Positions in the lists above.
const NODE_FIELDS: usize = 7;
const OBJECT: u8 = 3;
const SYNTHETIC: u8 = 9;
const ELEMENT: u8 = 1;
const PROPERTY: u8 = 2;

/// Writes a snapshot, or says why not.
pub fn write(path: &CStr, caller: &Caller) -> Result<(), Errno> {
    let written =
        File::create(path).and_then(|file| with_graph(caller, |graph| Snapshot::new(graph)?.write(file.descriptor())));
    if let Err(error) = written {
        report!("cannot write the snapshot {}: {}", Printable(path.to_bytes()), error.desc());
    }
    written
}

/// The array of strings, which comes last, as JSON.
struct Strings {
    text: Buffer<u8>,
    count: usize,
    /// Objects are named after their type, or else their kind and size.
    by_type: Table<usize>,
    by_shape: Table<usize>,
}

impl Strings {
    fn add(&mut self, string: impl Display) -> Result<usize, Errno> {
        append(&mut self.text, format_args!("{}{}\n", comma(self.count), Quoted(string)))?;
        self.count += 1;
        Ok(self.count - 1)
    }

    fn name_of(&mut self, object: Object) -> Result<usize, Errno> {
        let type_name = object.trailer().and_then(Trailer::object_type).and_then(|of| of.name());
        let (table, key) = match type_name {
            Some(name) => (&mut self.by_type, name.as_ptr() as usize),
            // Sizes are multiples of 16, and objects are shorter than half the address space.
            None => (&mut self.by_shape, object.block.size() / 16 * Kind::COUNT + object.kind().index()),
        };
        if let Some(&mut known) = table.get_mut(key) {
            return Ok(known);
        }
        table.insert(key, self.count)?;
        if let Some(name) = type_name { self.add(Printable(name)) } else { self.add(Class(object)) }
    }
}

struct Snapshot<'a> {
    graph: &'a Graph<'a>,
    /// Those of one source are together.
    roots: Buffer<Root>,
    /// Each with its number of edges.
    objects: Buffer<(Object, usize)>,
    /// The position of the first object among the nodes.
    first_object: usize,
}

impl<'a> Snapshot<'a> {
    fn new(graph: &'a Graph<'a>) -> Result<Self, OutOfMemory> {
        let mut search = Search::from_roots(graph, 0)?;
        let mut objects = core::mem::take(&mut search.found);
        objects.sort_unstable_by_key(|(object, _)| object.start());
        for (object, count) in objects.iter_mut() {
            graph.for_each_edge(*object, |edge| *count += usize::from(search.has_found(edge.target)));
        }
        let mut roots = Buffer::new();
        roots.extend(&graph.roots)?;
        roots.sort_unstable_by_key(|root| (root.source, root.edge.slot));
        let first_object = 1 + groups(&roots).count();
        Ok(Snapshot { graph, roots, objects, first_object })
    }

    fn node_of(&self, object: Object) -> Option<usize> {
        let index = self.objects.binary_search_by_key(&object.start(), |(object, _)| object.start()).ok()?;
        Some(self.first_object + index)
    }

    fn write(&self, descriptor: c_int) -> Result<(), Errno> {
        let mut out = Output::new(descriptor);
        let mut strings = Strings { text: Buffer::new(), count: 0, by_type: Table::new(), by_shape: Table::new() };
        let objects = self.objects.iter().map(|&(object, _)| object);
        let mut tree = Recorder::get().map(|recorder| AllocationTree::new(recorder, objects)).transpose()?;
        let functions = tree.as_ref().map_or(0, AllocationTree::function_count);
        let nodes = self.first_object + self.objects.len();
        let edges =
            self.first_object - 1 + self.roots.len() + self.objects.iter().map(|(_, count)| count).sum::<usize>();
        write!(out, r#"{{"snapshot":{{"meta":{META},"node_count":{nodes},"edge_count":{edges},"#);
        write!(out, "\"trace_function_count\":{functions}}},\n\"nodes\":[");
        self.write_nodes(&mut out, &mut strings, tree.as_ref())?;
        write!(out, "],\n\"edges\":[");
        self.write_edges(&mut out, &mut strings)?;
        write!(out, "],\n\"trace_function_infos\":[");
        if let Some(tree) = &tree {
            tree.write_functions(&mut out, |text| strings.add(text))?;
        }
        write!(out, "],\n\"trace_tree\":[");
        if let Some(tree) = &mut tree {
            tree.write_tree(&mut out);
        }
        writeln!(out, "],\n\"samples\":[],\"locations\":[],");
        writeln!(out, "\"strings\":[{}]}}", str::from_utf8(&strings.text).expect("quoted text is ASCII"));
        out.finish()
    }

    fn write_nodes(
        &self,
        out: &mut Output,
        strings: &mut Strings,
        tree: Option<&AllocationTree<'_>>,
    ) -> Result<(), Errno> {
        let mut position = 0;
        let mut node = |sort: u8, name: usize, bytes: usize, edges: usize, allocation: usize| {
            // V8 gives odd ids to the objects of its heap.
            writeln!(out, "{}{sort},{name},{},{bytes},{edges},{allocation},0", comma(position), 2 * position + 1);
            position += 1;
        };
        node(SYNTHETIC, strings.add("")?, 0, self.first_object - 1, 0);
        // DevTools takes what only synthetic nodes hold for the engine's, and gives it no distance.
        for group in groups(&self.roots) {
            node(OBJECT, strings.add(Origin(group[0].source))?, 0, group.len(), 0);
        }
        for &(object, edges) in self.objects.iter() {
            node(
                OBJECT,
                strings.name_of(object)?,
                object.block.size(),
                edges,
                tree.map_or(0, |tree| tree.node_of(object)),
            );
        }
        Ok(())
    }

    fn write_edges(&self, out: &mut Output, strings: &mut Strings) -> Result<(), Errno> {
        let mut position = 0;
        let mut edge = |sort: u8, name: usize, node: usize| {
            writeln!(out, "{}{sort},{name},{}", comma(position), node * NODE_FIELDS);
            position += 1;
        };
        for node in 1..self.first_object {
            edge(ELEMENT, node, node);
        }

        let mut symbols = Symbols::default();
        for (index, &root) in groups(&self.roots).flat_map(|group| group.iter().enumerate()) {
            let node = self.node_of(root.edge.target).expect("the search began there");
            match variable(self.graph, root, &mut symbols) {
                Some(variable) => edge(PROPERTY, strings.add(variable)?, node),
                None => edge(ELEMENT, index, node),
            }
        }

        // The counts are already written, and an object may have changed: it may be our own stack.
        for (origin, &(object, count)) in (self.first_object..).zip(self.objects.iter()) {
            let mut indices = 0..count;
            self.graph.for_each_edge(object, |found| {
                let Some(node) = self.node_of(found.target) else { return };
                let Some(index) = indices.next() else { return };
                let is_inside = object.span().contains(found.slot);
                edge(ELEMENT, if is_inside { found.slot - object.start() } else { index }, node);
            });
            for index in indices {
                edge(ELEMENT, index, origin);
            }
        }
        Ok(())
    }
}

fn groups(roots: &[Root]) -> impl Iterator<Item = &[Root]> {
    roots.chunk_by(|one, next| one.source == next.source)
}

//! A shortest path from a root to an object.

use core::ffi::c_int;

use super::caller::Caller;
use super::graph::{Edge, Graph, Root, Search, with_graph};
use super::names::{Class, Origin, own_frames, variable};
use super::output::Output;
use super::recording::Recorder;
use crate::collect::lock;
use crate::containers::Buffer;
use crate::heap::Object;
use crate::inspect::symbols::Symbols;
use crate::mark::Rule;
use crate::os::arch::{read_word, stack_pointer};
use crate::os::file::write_all;
use crate::os::{Errno, OutOfMemory, process};
use crate::roots::Source;
use crate::span::Span;

/// How many objects are shown at each end of a long path.
const SHOWN: usize = 10;

/// How the search came to an object.
#[derive(Clone, Copy)]
enum Via {
    Root { index: usize },
    Object { position: usize, slot: usize },
}

/// Prints why the object at `address` is alive, and returns whether it is.
pub fn explain(address: usize, descriptor: c_int, caller: &Caller) -> Result<bool, Errno> {
    let (text, answer) = with_graph(caller, |graph| {
        let mut out = Output::new(descriptor);
        let Some(object) = graph.target(address, Rule::Exact) else {
            writeln!(out, "gleaner: {address:#x} is not in an allocated object");
            return Ok((out.into_rest()?, Err(Errno::EINVAL)));
        };
        let (root, path) = find(graph, object)?;
        write!(out, "gleaner: {:#x}, {}, ", object.start(), Class(object));
        match root {
            Some(root) => {
                print_root(&mut out, graph, root);
                print_objects(&mut out, &path);
            }
            None => writeln!(out, "is unreachable: no root leads to it"),
        }
        if let Some(recorder) = Recorder::get() {
            print_allocation(&mut out, recorder, object)?;
        }
        Ok((out.into_rest()?, Ok(root.is_some())))
    })?;
    // Only now, since the descriptor may be a pipe that another of the program's threads empties.
    let written = write_all(descriptor, &text);
    let _locked = lock();
    drop(text);
    written.and(answer)
}

/// The root, if there is one, and the edges from it to `goal`.
fn find(graph: &Graph<'_>, goal: Object) -> Result<(Option<Root>, Buffer<Edge>), OutOfMemory> {
    let mut search = Search::new(graph)?;
    // Whoever asks has a pointer to the object, and knows it.
    let own_stack = Source::Stack(process::tid());
    let mut coroutines = graph.collector.roots.stacks.iter().map(|(start, end)| Span::new(start, end));
    let own_coroutine = coroutines.find(|stack| stack.contains(stack_pointer())).unwrap_or_default();
    let is_own = |root: &Root| root.source == own_stack || own_coroutine.contains(root.edge.slot);
    for takes_own in [false, true] {
        for (index, root) in graph.roots.iter().enumerate() {
            if is_own(root) == takes_own {
                search.add(root.edge.target, Via::Root { index })?;
            }
        }
        search.close(|position, edge| Via::Object { position, slot: edge.slot })?;
        if search.has_found(goal) {
            break;
        }
    }
    let mut path = Buffer::new();
    let Some(mut position) = search.found.iter().position(|(object, _)| object.start() == goal.start()) else {
        return Ok((None, path));
    };
    loop {
        let (target, via) = search.found[position];
        match via {
            Via::Object { position: origin, slot } => {
                path.push(Edge { slot, target })?;
                position = origin;
            }
            Via::Root { index } => {
                path.push(Edge { slot: 0, target })?;
                path.reverse();
                return Ok((Some(graph.roots[index]), path));
            }
        }
    }
}

fn print_root(out: &mut Output, graph: &Graph<'_>, root: Root) {
    write!(out, "is kept by {}", Origin(root.source));
    match variable(graph, root, &mut Symbols::default()) {
        Some(variable) => writeln!(out, ": {variable}"),
        None if root.edge.slot != 0 => writeln!(out, " at {:#x}", root.edge.slot),
        None => writeln!(out),
    }
}

fn print_objects(out: &mut Output, path: &[Edge]) {
    let omitted = SHOWN..if path.len() > 3 * SHOWN { path.len() - SHOWN } else { SHOWN };
    for (index, &Edge { target: object, .. }) in path.iter().enumerate() {
        if !omitted.contains(&index) {
            write!(out, "gleaner:   -> {:#x}, {}", object.start(), Class(object));
            match path.get(index + 1).and_then(|&edge| offset(object, edge)) {
                Some(offset) => writeln!(out, ", at offset {offset}"),
                None => writeln!(out),
            }
        } else if index == omitted.start {
            writeln!(out, "gleaner:   ... {} more objects", omitted.len());
        }
    }
}

fn print_allocation(out: &mut Output, recorder: &Recorder, object: Object) -> Result<(), OutOfMemory> {
    let Some(record) = recorder.record_of(object) else { return Ok(()) };
    let stacks = recorder.placed_stacks()?;
    let mut symbols = Symbols::default();
    writeln!(out, "gleaner: {:#x} was allocated at:", object.start());
    for place in stacks.places(record.stack).skip(own_frames(stacks.frames(record.stack), &mut symbols)) {
        writeln!(out, "gleaner:     {}", place.locate(&mut symbols));
    }
    Ok(())
}

/// A type reports a pointer without saying where it is, so then we look for it.
fn offset(from: Object, edge: Edge) -> Option<usize> {
    // SAFETY: the heap is readable.
    let holds_it = |&slot: &usize| edge.target.span().contains(unsafe { read_word(slot) });
    let slot = if from.span().contains(edge.slot) { edge.slot } else { from.payload().slots().find(holds_it)? };
    Some(slot - from.start())
}

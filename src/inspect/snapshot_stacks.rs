//! Allocation stacks in a snapshot, which DevTools shows beside the selected object.
//!
//! The format has a table of functions, and a tree of calls in which each object names its node.
//! Here each return address is a function, and each stack a branch of its own from the tree's top.

use core::fmt::Display;

use super::names::own_frames;
use super::output::Output;
use super::recording::{Recorder, Stacks};
use super::symbols::{Location, Symbols};
use crate::containers::{Buffer, Table};
use crate::heap::Object;
use crate::os::print::Printable;
use crate::os::{Errno, Guard, OutOfMemory};

/// The id of the tree's top. The ends of the branches follow, by stack, and then the nodes between.
const TOP: usize = 1;

/// The reachable objects from one stack.
#[derive(Clone, Copy, Default)]
struct Branch {
    objects: usize,
    bytes: usize,
}

pub struct AllocationTree<'a> {
    recorder: &'a Recorder,
    stacks: Guard<'a, Stacks>,
    /// By stack.
    branches: Buffer<Branch>,
    /// The position of each return address in the table of functions, after that of the top.
    functions: Table<usize>,
}

impl<'a> AllocationTree<'a> {
    pub fn new(recorder: &'a Recorder, objects: impl Iterator<Item = Object>) -> Result<Self, OutOfMemory> {
        let stacks = recorder.placed_stacks()?;
        let branches = Buffer::filled(stacks.count(), Branch::default())?;
        let mut tree = AllocationTree { recorder, stacks, branches, functions: Table::new() };
        for object in objects {
            if let Some(stack) = tree.stack_of(object) {
                tree.add(stack, object)?;
            }
        }
        Ok(tree)
    }

    fn stack_of(&self, object: Object) -> Option<u32> {
        Some(self.recorder.record_of(object)?.stack).filter(|&stack| !self.stacks.frames(stack).is_empty())
    }

    fn add(&mut self, stack: u32, object: Object) -> Result<(), OutOfMemory> {
        let branch = &mut self.branches[stack as usize];
        branch.objects += 1;
        branch.bytes += object.block.size();
        if branch.objects == 1 {
            for &frame in self.stacks.frames(stack) {
                if self.functions.get_mut(frame).is_none() {
                    self.functions.insert(frame, 1 + self.functions.len())?;
                }
            }
        }
        Ok(())
    }

    pub fn function_count(&self) -> usize {
        1 + self.functions.len()
    }

    /// The id of the object's node, or zero if its stack was not recorded.
    pub fn node_of(&self, object: Object) -> usize {
        self.stack_of(object).map_or(0, |stack| TOP + 1 + stack as usize)
    }

    /// Writes the table of functions. `string` gives the position of a text among the snapshot's strings.
    pub fn write_functions(
        &self,
        out: &mut Output,
        mut string: impl FnMut(&dyn Display) -> Result<usize, Errno>,
    ) -> Result<(), Errno> {
        let mut symbols = Symbols::default();
        write!(out, "0,{},0,0,0,0", string(&"(root)")?);
        for (address, position) in self.functions.iter() {
            let Location { module, offset, symbol } = self.stacks.places.find_current(address).locate(&mut symbols);
            let name = match symbol {
                Some(symbol) => string(&format_args!("{}+{}", Printable(symbol.name), symbol.offset))?,
                None => string(&format_args!("{offset:#x}"))?,
            };
            write!(out, ",\n{position},{name},{},0,0,0", string(&Printable(module))?);
        }
        Ok(())
    }

    /// Each node is its id, its function, its objects, their bytes, and an array of its children.
    pub fn write_tree(&mut self, out: &mut Output) {
        let mut symbols = Symbols::default();
        let mut next_id = TOP + 1 + self.branches.len();
        let mut separator = "";
        write!(out, "{TOP},0,0,0,[");
        for (stack, branch) in self.branches.iter().enumerate().filter(|(_, branch)| branch.objects > 0) {
            let frames = self.stacks.frames(stack as u32);
            let frames = &frames[own_frames(frames, &mut symbols).min(frames.len() - 1)..];
            write!(out, "{separator}");
            for (depth, &frame) in frames.iter().enumerate().rev() {
                let function = self.functions.get_mut(frame).map_or(0, |position| *position);
                if depth == 0 {
                    write!(out, "{},{function},{},{},[", TOP + 1 + stack, branch.objects, branch.bytes);
                } else {
                    write!(out, "{next_id},{function},0,0,[");
                    next_id += 1;
                }
            }
            write!(out, "{:]<width$}", "", width = frames.len());
            separator = ",\n";
        }
        write!(out, "]");
    }
}

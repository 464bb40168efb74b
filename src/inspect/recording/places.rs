//! Which file each address was in, and when. A plugin's leaks are reported after it is unloaded.

use crate::containers::Buffer;
use crate::inspect::symbols::{Location, Module, Path, Symbols};
use crate::os::OutOfMemory;
use crate::span::Span;

#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub address: usize,
    /// The module's position among [`Places::modules`], unless the address is outside them all.
    pub index: Option<usize>,
    /// The module's path, or nothing.
    pub module: &'a [u8],
    /// From the module's load bias.
    pub offset: usize,
}

impl<'a> Place<'a> {
    /// With the name of its function, if the module is still loaded.
    pub fn locate(self, symbols: &'a mut Symbols) -> Location<'a> {
        let Place { address, module, offset, .. } = self;
        let if_still_loaded = symbols.describe(address).filter(|now| (now.module, now.offset) == (module, offset));
        if_still_loaded.unwrap_or(Location { module, offset, symbol: None })
    }
}

/// A module's time at one address.
#[derive(Clone, Copy)]
struct Stay {
    span: Span,
    bias: usize,
    /// A range of `Places::paths`.
    path: Span,
    /// How many stacks had been recorded when it was last known to be there.
    stacks: usize,
}

#[derive(Default)]
pub struct Places {
    /// Oldest first.
    stays: Buffer<Stay>,
    paths: Buffer<u8>,
    /// The stays that had not ended at the last look.
    current: Buffer<usize>,
}

impl Places {
    fn path(&self, stay: &Stay) -> &[u8] {
        &self.paths[stay.path.start..stay.path.end]
    }

    /// The path of each module that has been seen. The program is first, and then the libraries
    /// that it started with, in the order in which the loader searches them.
    pub fn modules(&self) -> impl Iterator<Item = &[u8]> {
        self.stays.iter().map(|stay| self.path(stay))
    }

    /// Notes that the modules at the last look were still there when so many `stacks` had been recorded.
    pub(super) fn prolong(&mut self, stacks: usize) {
        for &index in self.current.iter() {
            self.stays[index].stacks = stacks;
        }
    }

    /// Notes what is loaded now that so many `stacks` have been recorded.
    pub(super) fn note_modules(&mut self, stacks: usize) -> Result<(), OutOfMemory> {
        self.current.clear();
        let failure = Module::find_map(|module| self.note(module).err());
        self.prolong(stacks);
        failure.map_or(Ok(()), Err)
    }

    fn note(&mut self, module: Module) -> Result<(), OutOfMemory> {
        // The program never moves, but its path looks different after `chroot`.
        if module.is_program() && !self.stays.is_empty() {
            return self.current.push(0);
        }
        let Some(path) = Path::of(module) else { return Ok(()) };
        let path = path.as_c_str().to_bytes();
        let span = module.span();
        if let Some(latest) = self.stays.iter().rposition(|stay| stay.span.overlaps(span))
            && self.stays[latest].span == span
            && self.path(&self.stays[latest]) == path
        {
            return self.current.push(latest);
        }
        let stay = Stay { span, bias: module.bias(), path: Span::sized(self.paths.len(), path.len()), stacks: 0 };
        self.paths.extend(path)?;
        self.stays.push(stay)?;
        self.current.push(self.stays.len() - 1)
    }

    /// Where `address` was when the stack with this number was recorded.
    pub(super) fn find(&self, address: usize, stack: usize) -> Place<'_> {
        self.place(address, self.stays.iter().position(|stay| stay.span.contains(address) && stack < stay.stacks))
    }

    /// Where `address` was at the last look.
    pub fn find_current(&self, address: usize) -> Place<'_> {
        self.place(address, self.current.iter().copied().find(|&index| self.stays[index].span.contains(address)))
    }

    fn place(&self, address: usize, index: Option<usize>) -> Place<'_> {
        match index.map(|index| &self.stays[index]) {
            Some(stay) => Place { address, index, module: self.path(stay), offset: address.wrapping_sub(stay.bias) },
            None => Place { address, index, module: b"", offset: address },
        }
    }
}

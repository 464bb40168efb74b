//! Which file each address was in, and when. A plugin's leaks are reported after it is unloaded.

use crate::containers::Buffer;
use crate::inspect::symbols::{Module, Path};
use crate::span::Span;

pub struct Place<'a> {
    pub address: usize,
    /// Empty for code outside every module.
    pub module: &'a [u8],
    /// From the module's load bias.
    pub offset: usize,
}

/// A module's time at one address.
#[derive(Clone, Copy)]
struct Stay {
    span: Span,
    bias: usize,
    /// A range of `Places::paths`.
    path: Span,
    /// How many stacks had been recorded when it was last seen there.
    stacks: usize,
}

#[derive(Default)]
pub struct Places {
    /// Oldest first.
    stays: Buffer<Stay>,
    paths: Buffer<u8>,
}

impl Places {
    fn path(&self, stay: &Stay) -> &[u8] {
        &self.paths[stay.path.start..stay.path.end]
    }

    /// Notes what is loaded now that so many `stacks` have been recorded.
    pub fn note_modules(&mut self, stacks: usize) -> Option<()> {
        let failed = Module::find_map(|module| self.note(module, stacks).is_none().then_some(()));
        failed.is_none().then_some(())
    }

    fn note(&mut self, module: Module, stacks: usize) -> Option<()> {
        let Some(path) = Path::of(module) else { return Some(()) };
        let (span, path) = (module.span(), path.as_c_str().to_bytes());
        let latest = self.stays.iter().rposition(|stay| stay.span.overlaps(span));
        if let Some(index) =
            latest.filter(|&index| self.stays[index].span == span && self.path(&self.stays[index]) == path)
        {
            self.stays[index].stacks = stacks;
            return Some(());
        }
        let stay = Stay { span, bias: module.bias(), path: Span::sized(self.paths.len(), path.len()), stacks };
        self.paths.extend(path).ok()?;
        self.stays.push(stay).ok()
    }

    /// Where `address` was when the stack with this number was recorded.
    pub fn find(&self, address: usize, stack: usize) -> Place<'_> {
        match self.stays.iter().find(|stay| stay.span.contains(address) && stack < stay.stacks) {
            Some(stay) => Place { address, module: self.path(stay), offset: address.wrapping_sub(stay.bias) },
            None => Place { address, module: b"", offset: address },
        }
    }
}

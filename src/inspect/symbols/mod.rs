//! Names for addresses: which module one lies in, and in which function or variable.
//!
//! The loader maps only exported symbols, so the rest are read from the module's file. Every
//! look-up takes the loader's lock, and none allocates with `malloc`.

mod elf;
mod module;
mod path;
#[cfg(test)]
mod tests;

pub use elf::Symbol;
pub use module::Module;
pub use path::Path;

use core::ffi::CStr;
use core::fmt;

use crate::os::mapped_file::MappedFile;
use crate::os::print::Printable;
use elf::{Elf, Extent, Space};

/// Enough for the modules in one stack trace. Callers that go through roots do so module by module.
const OPEN_MODULES: usize = 16;

/// What is known about an address.
#[derive(Clone, Copy, Debug)]
pub struct Location<'a> {
    /// The path of the module's file. It is absolute, unless `/proc` is missing and the module was
    /// named by a relative one.
    pub module: &'a [u8],
    /// From the module's load bias, or for a thread-local from the start of the module's block.
    pub offset: usize,
    /// Missing if the file is stripped, unreadable, or no longer the one that was loaded.
    pub symbol: Option<Symbol<'a>>,
}

/// Looks up addresses, and keeps the files that it needed mapped until it is dropped.
#[derive(Default)]
pub struct Symbols {
    open: [Option<OpenModule>; OPEN_MODULES],
    opened: usize,
}

impl Symbols {
    /// Describes an address in a module's code or data.
    pub fn describe(&mut self, address: usize) -> Option<Location<'_>> {
        let module = Module::containing(address)?;
        let offset = address.wrapping_sub(module.bias());
        Some(self.open(module)?.locate(Space::Image, offset))
    }

    /// Describes an address in a variable of the live thread whose control block is at `thread`.
    pub fn describe_thread_local(&mut self, thread: usize, address: usize) -> Option<Location<'_>> {
        let (module, offset) = Module::with_thread_local(thread, address)?;
        Some(self.open(module)?.locate(Space::ThreadLocal, offset))
    }

    fn open(&mut self, module: Module) -> Option<&mut OpenModule> {
        let is_it = |slot: &Option<OpenModule>| slot.as_ref().is_some_and(|it| it.module == module);
        if let Some(index) = self.open.iter().position(is_it) {
            return self.open[index].as_mut();
        }
        self.opened += 1;
        Some(self.open[self.opened % OPEN_MODULES].insert(OpenModule::new(module)?))
    }
}

impl fmt::Display for Location<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let module = Printable(self.module);
        match self.symbol {
            Some(Symbol { name, offset: 0 }) => write!(out, "{} in {module}", Printable(name)),
            Some(Symbol { name, offset }) => write!(out, "{}+{offset} in {module}", Printable(name)),
            None => write!(out, "{module}+{:#x}", self.offset),
        }
    }
}

struct OpenModule {
    module: Module,
    path: Path,
    file: Option<MappedFile>,
    /// The last answer. A search is linear, and neighbouring addresses tend to come together.
    last: Option<(Space, Extent)>,
}

impl OpenModule {
    fn new(module: Module) -> Option<Self> {
        let path = Path::of(module)?;
        let map = |path: &CStr| {
            let file = MappedFile::open(path).ok()?;
            Elf(file.bytes()).is_file_of(module).then_some(file)
        };
        // The second way reaches a program whose file has been deleted or replaced.
        let file = map(path.as_c_str()).or_else(|| map(c"/proc/self/exe"));
        Some(Self { module, path, file, last: None })
    }

    fn locate(&mut self, space: Space, offset: usize) -> Location<'_> {
        let elf = Elf(self.file.as_ref().map_or(&[], MappedFile::bytes));
        let is_known = self.last.is_some_and(|(last, extent)| last == space && extent.offsets.contains(offset));
        if !is_known {
            self.last = elf.extent_at(space, offset).map(|extent| (space, extent));
        }
        let symbol = self.last.and_then(|(_, extent)| elf.symbol(extent, offset));
        Location { module: self.path.as_c_str().to_bytes(), offset, symbol }
    }
}

//! Turns return addresses into functions, files and lines, and the addresses of data into variables.

mod debug_file;

use crate::install;
use crate::output::printable;
use crate::watch::Place;
use addr2line::Loader;
use object::{Object, ObjectSymbol, SymbolKind};
use serde::Serialize;
use std::collections::{BTreeMap, HashMap};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::{fmt, fs};

/// One call in a stack. A return address gives several where functions were inlined.
#[derive(Clone, Default, Serialize)]
pub struct Frame {
    pub function: Option<String>,
    pub file: Option<String>,
    pub line: Option<u32>,
    /// Whether the function was inlined into that of the next frame.
    pub inlined: bool,
    pub module: Option<String>,
    pub offset: u64,
    /// From the symbol table, which has the whole path of a name where debug information may not.
    #[serde(skip)]
    pub symbol: Option<String>,
}

/// The frames at one return address, innermost first. There is always at least one.
pub type Call = Rc<[Frame]>;

impl Frame {
    /// The function, or failing that a short name for the address.
    pub fn name(&self) -> String {
        match (&self.function, self.module.as_ref().and_then(|path| Path::new(path).file_name())) {
            (Some(function), _) => function.clone(),
            (None, Some(module)) => format!("{}+{:#x}", module.display(), self.offset),
            (None, None) => format!("{:#x}", self.offset),
        }
    }
}

/// Writes at most `depth` frames, one to a line, and an empty line after them.
pub fn write_stack(out: &mut dyn Write, frames: &[Frame], depth: usize) -> io::Result<()> {
    for (index, frame) in frames.iter().enumerate().take(depth) {
        writeln!(out, "    #{index:<2} {}", printable(&frame.to_string()))?;
    }
    if frames.len() > depth {
        writeln!(out, "    ...")?;
    }
    writeln!(out)
}

impl fmt::Display for Frame {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}", self.function.as_deref().unwrap_or("??"))?;
        match (&self.file, self.line, &self.module) {
            (Some(file), Some(line), _) => write!(out, " at {file}:{line}")?,
            (_, _, Some(module)) => write!(out, " in {module}+{:#x}", self.offset)?,
            _ => write!(out, " at {:#x}", self.offset)?,
        }
        out.write_str(if self.inlined { " (inlined)" } else { "" })
    }
}

#[derive(Default)]
pub struct Symbolizer {
    modules: HashMap<PathBuf, Module>,
}

impl Symbolizer {
    fn module(&mut self, path: &Path) -> &mut Module {
        self.modules.entry(path.to_owned()).or_insert_with(|| Module::load(path))
    }

    /// The calls in a stack from a dump that has these `modules`. Those in Gleaner's libraries, such
    /// as the start of a thread, are not the program's, and are left out.
    pub fn calls(&mut self, modules: &[PathBuf], stack: &[Place]) -> Vec<Call> {
        let path =
            |place: &Place| place.module.and_then(|index| modules.get(index)).map_or("".as_ref(), PathBuf::as_path);
        let is_ours =
            |path: &Path| [install::MALLOC, install::LIBGC, "libgleaner.so.1"].iter().any(|it| path.ends_with(it));
        stack.iter().filter(|place| !is_ours(path(place))).map(|place| self.call(path(place), place.offset)).collect()
    }

    /// `path` is empty for code outside every module.
    pub fn call(&mut self, path: &Path, return_address: u64) -> Call {
        let module = self.module(path);
        if let Some(known) = module.calls.get(&return_address) {
            return Rc::clone(known);
        }
        // The return address itself may belong to the next line, or even the next function.
        let address = return_address.saturating_sub(1);
        let mut frames = module.source_frames(address);
        let mut outermost = frames.pop().unwrap_or_default();
        outermost.symbol = module.symbol_at(address);
        outermost.function = outermost.function.or_else(|| outermost.symbol.clone());
        outermost.inlined = false;
        frames.push(outermost);
        for frame in &mut frames {
            frame.module = Some(path.display().to_string()).filter(|it| !it.is_empty());
            frame.offset = return_address;
        }
        Rc::clone(module.calls.entry(return_address).or_insert(frames.into()))
    }

    /// The static variable that lies at `offset` in a module.
    pub fn variable(&mut self, path: &Path, offset: u64) -> Option<String> {
        self.module(path).symbol_at(offset)
    }
}

/// Goes by the prefix of C++ or Rust. Left to guess, the demangler takes a function `f` for `float`.
pub fn demangle(name: &str) -> String {
    let is_mangled = name.starts_with("_Z") || name.starts_with("_R");
    if is_mangled { addr2line::demangle_auto(name.into(), None).into_owned() } else { name.to_owned() }
}

#[derive(Default)]
struct Module {
    dwarf: Option<Loader>,
    /// Sizes and names by address. Without the size, a function that was stripped from the table
    /// would get the name of its neighbour.
    symbols: BTreeMap<u64, (u64, String)>,
    calls: HashMap<u64, Call>,
}

impl Module {
    /// Reads what there is. A module that is gone or damaged simply has no names.
    fn load(path: &Path) -> Self {
        let mut module = Self::default();
        if let Some(debug_file) = module.add_file(path) {
            module.add_file(&debug_file);
        }
        module
    }

    /// Returns the file to read next, if this one's debug information is kept elsewhere.
    fn add_file(&mut self, path: &Path) -> Option<PathBuf> {
        let data = fs::read(path).ok()?;
        let file = object::File::parse(&*data).ok()?;
        // Of several names for one function, the exported one is the best known.
        for symbol in file.dynamic_symbols().chain(file.symbols()) {
            if let (SymbolKind::Text | SymbolKind::Data, 1.., Ok(name)) = (symbol.kind(), symbol.size(), symbol.name())
            {
                let entry = self.symbols.entry(symbol.address());
                entry.or_insert_with(|| (symbol.size(), name.to_owned()));
            }
        }
        if !file.has_debug_symbols() {
            return debug_file::find(path, &file);
        }
        self.dwarf = Loader::new_with_sup(path, debug_file::find_supplement(path, &file)).ok();
        None
    }

    fn symbol_at(&self, address: u64) -> Option<String> {
        let (start, (size, name)) = self.symbols.range(..=address).next_back()?;
        (address - start < *size).then(|| demangle(name))
    }

    fn source_frames(&self, address: u64) -> Vec<Frame> {
        let Some(Ok(mut found)) = self.dwarf.as_ref().map(|it| it.find_frames(address)) else {
            return Vec::new();
        };
        std::iter::from_fn(|| found.next().ok()?)
            .map(|frame| Frame {
                function: frame.function.and_then(|it| Some(demangle(&it.raw_name().ok()?))),
                file: frame.location.as_ref().and_then(|it| Some(it.file?.into())),
                line: frame.location.and_then(|it| it.line),
                inlined: true,
                ..Frame::default()
            })
            .collect()
    }
}

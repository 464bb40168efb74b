//! Turns return addresses into functions, files and lines.

use super::{debug_file, dump::ReturnAddress};
use addr2line::Loader;
use object::{Object, ObjectSymbol, SymbolKind};
use serde::Serialize;
use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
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
    /// The frames at `address`, innermost first. There is always at least one.
    pub fn frames(&mut self, address: &ReturnAddress) -> Vec<Frame> {
        let path = &address.module;
        let module = self.modules.entry(path.clone());
        let module = module.or_insert_with(|| Module::load(path));
        // The return address itself may belong to the next line, or even the next function.
        let call = address.offset.saturating_sub(1);

        let mut frames = module.source_frames(call);
        let mut outermost = frames.pop().unwrap_or_default();
        outermost.function = outermost.function.or_else(|| module.symbol_at(call));
        outermost.inlined = false;
        frames.push(outermost);
        for frame in &mut frames {
            frame.module = Some(path.display().to_string()).filter(|it| !it.is_empty());
            frame.offset = address.offset;
        }
        frames
    }
}

/// Goes by the prefix of C++ or Rust. Left to guess, the demangler takes a function `f` for `float`.
fn demangle(name: &str) -> String {
    let is_mangled = name.starts_with("_Z") || name.starts_with("_R");
    if is_mangled { addr2line::demangle_auto(name.into(), None).into_owned() } else { name.to_owned() }
}

#[derive(Default)]
struct Module {
    dwarf: Option<Loader>,
    /// Sizes and names by address. Without the size, a function that was stripped from the table
    /// would get the name of its neighbour.
    functions: BTreeMap<u64, (u64, String)>,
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
            if let (SymbolKind::Text, 1.., Ok(name)) = (symbol.kind(), symbol.size(), symbol.name()) {
                let entry = self.functions.entry(symbol.address());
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
        let (start, (size, name)) = self.functions.range(..=address).next_back()?;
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

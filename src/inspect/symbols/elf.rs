//! Symbol tables in an ELF file of our own class. Nothing in the file is trusted.

use core::ffi::CStr;

use object::NativeEndian;
use object::elf::{SHT_DYNSYM, SHT_SYMTAB, STT_FUNC, STT_GNU_IFUNC, STT_OBJECT, STT_TLS};
use object::read::elf::{FileHeader, Sym, SymbolTable};

use super::module::Module;
use crate::span::Span;

#[cfg(target_pointer_width = "32")]
type Header = object::elf::FileHeader32<NativeEndian>;
#[cfg(target_pointer_width = "64")]
type Header = object::elf::FileHeader64<NativeEndian>;

const ENDIAN: NativeEndian = NativeEndian {};

/// The function or variable that an address lies in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Symbol<'a> {
    /// As the linker knows it, so mangled for C++.
    pub name: &'a [u8],
    /// How far into it the address lies.
    pub offset: usize,
}

/// What a symbol's value is an offset into.
#[derive(Clone, Copy, PartialEq)]
pub enum Space {
    Image,
    ThreadLocal,
}

impl Space {
    fn of(entry: &<Header as FileHeader>::Sym) -> Option<Self> {
        match entry.st_type() {
            _ if entry.is_undefined(ENDIAN) => None,
            STT_OBJECT | STT_FUNC | STT_GNU_IFUNC => Some(Self::Image),
            STT_TLS => Some(Self::ThreadLocal),
            _ => None,
        }
    }
}

/// The offsets that one symbol covers, or that lie in the gap between two.
#[derive(Clone, Copy)]
pub struct Extent {
    pub offsets: Span,
    /// Where the symbol's name is in the file.
    name: Option<usize>,
}

#[derive(Clone, Copy)]
pub struct Elf<'a>(pub &'a [u8]);

impl<'a> Elf<'a> {
    /// Whether `module` was loaded from this file, going by its layout and its build id.
    pub fn is_file_of(self, module: Module) -> bool {
        let holds = |offset: usize, loaded: Span| {
            // SAFETY: only called for headers and notes, which the loader has mapped readable.
            let loaded = unsafe { core::slice::from_raw_parts(loaded.start as *const u8, loaded.len()) };
            self.0.get(offset..).is_some_and(|rest| rest.starts_with(loaded))
        };
        let Ok(file) = Header::parse(self.0) else { return false };
        let headers = module.headers();
        if !holds(file.e_phoff(ENDIAN) as usize, Span::sized(headers.as_ptr() as usize, size_of_val(headers))) {
            return false;
        }
        headers.iter().filter(|header| header.p_type == libc::PT_NOTE).all(|note| {
            let start = module.bias().wrapping_add(note.p_vaddr as usize);
            !module.contains(start) || holds(note.p_offset as usize, Span::sized(start, note.p_filesz as usize))
        })
    }

    /// The full symbol table, or in a stripped file the exported symbols.
    fn table(self) -> object::Result<SymbolTable<'a, Header>> {
        let sections = Header::parse(self.0)?.sections(ENDIAN, self.0)?;
        let full = sections.symbols(ENDIAN, self.0, SHT_SYMTAB)?;
        if full.is_empty() { sections.symbols(ENDIAN, self.0, SHT_DYNSYM) } else { Ok(full) }
    }

    pub fn extent_at(self, space: Space, offset: usize) -> Option<Extent> {
        let table = self.table().ok()?;
        let mut gap = Span::new(0, usize::MAX);
        for entry in table.iter().filter(|entry| Space::of(entry) == Some(space)) {
            let offsets = Span::sized(entry.st_value(ENDIAN) as usize, entry.st_size(ENDIAN) as usize);
            if offset < offsets.start {
                gap.end = gap.end.min(offsets.start);
            } else if offset >= offsets.end {
                gap.start = gap.start.max(offsets.end);
            } else {
                let name = table.symbol_name(ENDIAN, entry).ok()?;
                return Some(Extent { offsets, name: Some(name.as_ptr() as usize - self.0.as_ptr() as usize) });
            }
        }
        Some(Extent { offsets: gap, name: None })
    }

    /// The symbol for `offset`, which `extent` contains.
    pub fn symbol(self, extent: Extent, offset: usize) -> Option<Symbol<'a>> {
        let name = CStr::from_bytes_until_nul(self.0.get(extent.name?..)?).ok()?;
        Some(Symbol { name: name.to_bytes(), offset: offset - extent.offsets.start })
    }
}

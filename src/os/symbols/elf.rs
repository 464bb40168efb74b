//! Symbol tables in an ELF file of our own class. Nothing in the file is trusted.

use super::module::Module;
use core::ffi::CStr;
#[cfg(target_pointer_width = "32")]
use libc::{Elf32_Ehdr as FileHeader, Elf32_Shdr as Section, Elf32_Sym as Entry};
#[cfg(target_pointer_width = "64")]
use libc::{Elf64_Ehdr as FileHeader, Elf64_Shdr as Section, Elf64_Sym as Entry};

const SHT_SYMTAB: u32 = 2;
const SHT_DYNSYM: u32 = 11;
const SHN_UNDEF: u16 = 0;
const STT_OBJECT: u8 = 1;
const STT_FUNC: u8 = 2;
const STT_TLS: u8 = 6;
const STT_GNU_IFUNC: u8 = 10;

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
    fn of(entry: &Entry) -> Option<Self> {
        match entry.st_info & 0xf {
            _ if entry.st_shndx == SHN_UNDEF => None,
            STT_OBJECT | STT_FUNC | STT_GNU_IFUNC => Some(Self::Image),
            STT_TLS => Some(Self::ThreadLocal),
            _ => None,
        }
    }
}

/// The offsets that one symbol covers, or that lie in the gap between two.
#[derive(Clone, Copy)]
pub struct Span {
    start: usize,
    end: usize,
    /// Where the symbol's name is in the file.
    name: Option<usize>,
}

impl Span {
    pub fn contains(self, offset: usize) -> bool {
        (self.start..self.end).contains(&offset)
    }
}

/// A structure of integers.
///
/// # Safety
/// Any bytes must make a valid value.
unsafe trait Record: Copy {}
// SAFETY: it holds only integers.
unsafe impl Record for FileHeader {}
// SAFETY: it holds only integers.
unsafe impl Record for Section {}
// SAFETY: it holds only integers.
unsafe impl Record for Entry {}

#[derive(Clone, Copy)]
pub struct Elf<'a>(pub &'a [u8]);

impl<'a> Elf<'a> {
    /// Whether `module` was loaded from this file, going by its layout and its build id.
    pub fn is_file_of(self, module: Module) -> bool {
        let holds = |offset: usize, start: usize, length: usize| {
            // SAFETY: only called for headers and notes, which the loader has mapped readable.
            let loaded = unsafe { core::slice::from_raw_parts(start as *const u8, length) };
            self.0.get(offset..).is_some_and(|it| it.starts_with(loaded))
        };
        let headers = module.headers();
        let mut notes = headers.iter().filter(|it| it.p_type == libc::PT_NOTE);
        let is_mapped = |at| module.segments(libc::PT_LOAD).any(|it| it.contains(&at));
        self.header().is_some_and(|file| {
            let start = headers.as_ptr().expose_provenance();
            holds(file.e_phoff as usize, start, size_of_val(headers))
        }) && notes.all(|note| {
            let start = module.bias().wrapping_add(note.p_vaddr as usize);
            !is_mapped(start) || holds(note.p_offset as usize, start, note.p_filesz as usize)
        })
    }

    /// Searches the full symbol table, or in a stripped file the exported symbols.
    pub fn span_at(self, space: Space, offset: usize) -> Option<Span> {
        let table = |kind| self.sections()?.find(|it| it.sh_type == kind);
        let table = table(SHT_SYMTAB).or_else(|| table(SHT_DYNSYM))?;
        let names = self.sections()?.nth(table.sh_link as usize)?.sh_offset as usize;
        let count = table.sh_size as usize / size_of::<Entry>();
        let entries = self.records::<Entry>(table.sh_offset as usize, count)?;

        let (mut gap_start, mut gap_end) = (0, usize::MAX);
        for entry in entries.filter(|entry| Space::of(entry) == Some(space)) {
            let start = entry.st_value as usize;
            let end = start.saturating_add(entry.st_size as usize);
            if offset < start {
                gap_end = gap_end.min(start);
            } else if offset >= end {
                gap_start = gap_start.max(end);
            } else {
                let name = names.checked_add(entry.st_name as usize);
                return Some(Span { start, end, name });
            }
        }
        Some(Span { start: gap_start, end: gap_end, name: None })
    }

    /// The symbol for `offset`, which `span` contains.
    pub fn symbol(self, span: Span, offset: usize) -> Option<Symbol<'a>> {
        let name = CStr::from_bytes_until_nul(self.0.get(span.name?..)?).ok()?;
        Some(Symbol { name: name.to_bytes(), offset: offset - span.start })
    }

    fn header(self) -> Option<FileHeader> {
        self.records(0, 1)?.next()
    }

    fn sections(self) -> Option<impl Iterator<Item = Section>> {
        let header = self.header()?;
        self.records(header.e_shoff as usize, header.e_shnum.into())
    }

    fn records<T: Record>(self, offset: usize, count: usize) -> Option<impl Iterator<Item = T>> {
        let length = count.checked_mul(size_of::<T>())?;
        let chunks = self.0.get(offset..)?.get(..length)?.chunks(size_of::<T>());
        // SAFETY: each chunk is as large as a `T`, and any bytes make one.
        Some(chunks.map(|chunk| unsafe { chunk.as_ptr().cast::<T>().read_unaligned() }))
    }
}

//! The program and its libraries, as the loader lists them.

use core::ffi::{CStr, c_char, c_int, c_void};
use libc::dl_phdr_info;

use crate::os::glibc;
use crate::span::Span;

#[cfg(target_pointer_width = "32")]
pub type ProgramHeader = libc::Elf32_Phdr;
#[cfg(target_pointer_width = "64")]
pub type ProgramHeader = libc::Elf64_Phdr;

/// A loaded module. It points into the loader's data, so it must not be kept across a `dlclose`.
#[derive(Clone, Copy, PartialEq)]
pub struct Module {
    bias: usize,
    name: *const c_char,
    headers: *const ProgramHeader,
    header_count: usize,
}

impl Module {
    /// The module that has `address` in one of its segments.
    pub fn containing(address: usize) -> Option<Self> {
        find_map(|module, _| module.contains(address).then_some(module))
    }

    /// The first module, in the loader's order, for which `test` has an answer.
    pub fn find_map<T>(mut test: impl FnMut(Self) -> Option<T>) -> Option<T> {
        find_map(|module, _| test(module))
    }

    /// A number that differs whenever a module has been loaded or unloaded.
    pub fn changes() -> usize {
        find_map(|_, info| Some((info.dlpi_adds + info.dlpi_subs) as usize)).unwrap_or(0)
    }

    pub fn is_program(self) -> bool {
        self.name().is_empty()
    }

    pub fn contains(self, address: usize) -> bool {
        self.segments(libc::PT_LOAD).any(|segment| segment.contains(address))
    }

    /// From the start of its first segment to the end of its last.
    pub fn span(self) -> Span {
        self.segments(libc::PT_LOAD).fold(Span::EMPTY, Span::hull)
    }

    /// The module that has `address` in that thread's block of its thread-local variables,
    /// and the offset into that block.
    pub(super) fn with_thread_local(thread: usize, address: usize) -> Option<(Self, usize)> {
        find_map(|module, info| {
            let bytes = module.segment(libc::PT_TLS)?.len();
            // SAFETY: the thread is stopped, or is the caller.
            let block = unsafe { glibc::TlsTable::of(thread) }.block(info.dlpi_tls_modid).ok()??;
            Some((module, address.checked_sub(block).filter(|&offset| offset < bytes)?))
        })
    }

    /// What the loader added to the addresses in the file.
    pub fn bias(self) -> usize {
        self.bias
    }

    /// Where the first segment of type `kind` lies in memory.
    pub fn segment(self, kind: u32) -> Option<Span> {
        self.segments(kind).next()
    }

    fn segments(&self, kind: u32) -> impl Iterator<Item = Span> {
        let wanted = self.headers().iter().filter(move |it| it.p_type == kind);
        wanted.map(|header| Span::sized(self.bias.wrapping_add(header.p_vaddr as usize), header.p_memsz as usize))
    }

    pub(super) fn headers(&self) -> &[ProgramHeader] {
        // SAFETY: the loader keeps the headers for as long as the module is loaded.
        unsafe { core::slice::from_raw_parts(self.headers, self.header_count) }
    }

    /// The name that the module was loaded by, which is empty for the program.
    pub(super) fn name(&self) -> &CStr {
        if self.name.is_null() {
            return c"";
        }
        // SAFETY: the loader keeps the name for as long as the module is loaded.
        unsafe { CStr::from_ptr(self.name) }
    }
}

fn find_map<T>(mut test: impl FnMut(Module, &dl_phdr_info) -> Option<T>) -> Option<T> {
    type Visit<'a> = &'a mut dyn FnMut(&dl_phdr_info) -> bool;

    unsafe extern "C" fn each(info: *mut dl_phdr_info, _: usize, visit: *mut c_void) -> c_int {
        // SAFETY: the loader passes a valid record, and the pointer that it was given below.
        unsafe { (*visit.cast::<Visit>())(&*info).into() }
    }

    let mut found = None;
    let mut visit: Visit = &mut |info| {
        let module = Module {
            bias: info.dlpi_addr as usize,
            name: info.dlpi_name,
            headers: info.dlpi_phdr,
            header_count: info.dlpi_phnum.into(),
        };
        found = test(module, info);
        found.is_some()
    };
    // SAFETY: `visit` outlives the call, and has the type that `each` expects.
    unsafe { libc::dl_iterate_phdr(Some(each), (&raw mut visit).cast()) };
    found
}

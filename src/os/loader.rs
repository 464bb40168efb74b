//! The program and its libraries, as the dynamic loader lists them.

use core::ffi::{CStr, c_int, c_void};

use super::Span;

#[cfg(target_pointer_width = "32")]
type ProgramHeader = libc::Elf32_Phdr;
#[cfg(target_pointer_width = "64")]
type ProgramHeader = libc::Elf64_Phdr;

/// A loaded program or library.
pub struct Module<'a> {
    info: &'a libc::dl_phdr_info,
    pub is_program: bool,
}

/// A module's thread-local variables.
pub struct Tls {
    pub module: usize,
    pub bytes: usize,
    pub alignment: usize,
}

impl Module<'_> {
    fn headers(&self, kind: u32) -> impl Iterator<Item = &ProgramHeader> {
        // SAFETY: the loader's own array, which stays while its lock is held.
        let all = unsafe { core::slice::from_raw_parts(self.info.dlpi_phdr, self.info.dlpi_phnum.into()) };
        all.iter().filter(move |header| header.p_type == kind)
    }

    fn span(&self, header: &ProgramHeader) -> Span {
        Span::sized((self.info.dlpi_addr as usize).wrapping_add(header.p_vaddr as usize), header.p_memsz as usize)
    }

    pub fn name(&self) -> &CStr {
        // SAFETY: the loader's own string, empty for the program.
        unsafe { CStr::from_ptr(self.info.dlpi_name) }
    }

    /// Visits the memory that the module can write. For the program that is `etext..end`
    /// without its holes and constants.
    pub fn for_each_data_segment(&self, mut visit: impl FnMut(Span)) {
        let constants =
            |span: Span| span.first_overlap(self.headers(libc::PT_GNU_RELRO).map(|header| self.span(header)));
        for header in self.headers(libc::PT_LOAD).filter(|header| header.p_flags & libc::PF_W != 0) {
            self.span(header).without(constants, &mut visit);
        }
    }

    pub fn tls(&self) -> Option<Tls> {
        let header = self.headers(libc::PT_TLS).next()?;
        Some(Tls {
            module: self.info.dlpi_tls_modid,
            bytes: header.p_memsz as usize,
            alignment: header.p_align as usize,
        })
    }
}

/// Visits modules until `visit` returns false, holding the loader's lock, which is recursive.
fn iterate(mut visit: &mut dyn FnMut(&libc::dl_phdr_info) -> bool) {
    unsafe extern "C" fn step(info: *mut libc::dl_phdr_info, _: usize, data: *mut c_void) -> c_int {
        // SAFETY: `data` is the closure below, and the loader passes a valid record.
        unsafe { c_int::from(!(*data.cast::<&mut dyn FnMut(&libc::dl_phdr_info) -> bool>())(&*info)) }
    }
    // SAFETY: `step` gets the closure it expects.
    unsafe { libc::dl_iterate_phdr(Some(step), (&raw mut visit).cast()) };
}

/// Proof that no library can be loaded or unloaded.
pub struct Modules(());

impl Modules {
    /// Runs `work` with the loader's lock. A thread that holds that lock may allocate, so it
    /// must be taken before the collector's.
    pub fn hold<T>(work: impl FnOnce(&Modules) -> T) -> T {
        let (mut work, mut result) = (Some(work), None);
        iterate(&mut |_| {
            result = work.take().map(|work| work(&Modules(())));
            false
        });
        result.expect("the program itself is a module")
    }

    pub fn for_each(&self, mut visit: impl FnMut(&Module<'_>)) {
        let mut is_program = true;
        iterate(&mut |info| {
            visit(&Module { info, is_program: core::mem::take(&mut is_program) });
            true
        });
    }
}

//! The program and its libraries, as the dynamic loader lists them.

use core::ffi::{CStr, c_char, c_int, c_void};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use core::time::Duration;

use super::loader_lock::{self, Hold, LoaderBusy};
use super::{Unknown, namespaces, probe, signal};
use crate::span::Span;

#[cfg(target_pointer_width = "32")]
use libc::{Elf32_Ehdr as FileHeader, Elf32_Phdr as ProgramHeader};
#[cfg(target_pointer_width = "64")]
use libc::{Elf64_Ehdr as FileHeader, Elf64_Phdr as ProgramHeader};

/// A loaded program or library.
pub struct Module<'a> {
    pub(super) base: usize,
    name: *const c_char,
    headers: &'a [ProgramHeader],
    tls_index: Option<usize>,
    pub is_program: bool,
}

/// A module's thread-local variables.
pub struct Tls {
    /// Its place in each thread's table of blocks. That is unknown for another namespace's module.
    pub index: Option<usize>,
    pub bytes: usize,
    pub alignment: usize,
}

impl<'a> Module<'a> {
    /// # Safety
    /// There must be `count` headers at `address`, for as long as the module is in use.
    unsafe fn new(base: usize, name: *const c_char, address: usize, count: usize) -> Module<'a> {
        // SAFETY: the caller's promise.
        let headers = if count == 0 { &[] } else { unsafe { core::slice::from_raw_parts(address as _, count) } };
        Module { base, name, headers, tls_index: None, is_program: false }
    }

    /// A library that the loader has mapped, whose file begins at its base address.
    ///
    /// # Safety
    /// It must stay loaded, and `name` must be a C string.
    unsafe fn library_at(base: usize, name: *const c_char) -> Module<'a> {
        // SAFETY: the caller's promise.
        unsafe {
            let file = &*(base as *const FileHeader);
            Module::new(base, name, base + file.e_phoff as usize, file.e_phnum.into())
        }
    }

    pub(super) fn headers(&self, kind: u32) -> impl Iterator<Item = &ProgramHeader> {
        self.headers.iter().filter(move |header| header.p_type == kind)
    }

    pub(super) fn span(&self, header: &ProgramHeader) -> Span {
        Span::sized(self.base.wrapping_add(header.p_vaddr as usize), header.p_memsz as usize)
    }

    pub fn name(&self) -> &CStr {
        // SAFETY: the loader's own string, empty for the program.
        unsafe { CStr::from_ptr(self.name) }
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

    /// The module's code and constants.
    pub fn read_only_segments(&self) -> impl Iterator<Item = Span> {
        self.headers(libc::PT_LOAD).filter(|header| header.p_flags & libc::PF_W == 0).map(|header| self.span(header))
    }

    pub fn tls(&self) -> Option<Tls> {
        let header = self.headers(libc::PT_TLS).next()?;
        Some(Tls { index: self.tls_index, bytes: header.p_memsz as usize, alignment: header.p_align as usize })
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

/// Runs `work` inside `dl_iterate_phdr`.
fn while_iterating<T>(work: impl FnOnce() -> T) -> T {
    let mut work = Some(work);
    let mut result = None;
    iterate(&mut |_| {
        if let Some(work) = work.take() {
            result = Some(work());
        }
        false
    });
    result.expect("the program itself is a module")
}

/// The loader as a module. A static program has none.
fn loader() -> Option<Module<'static>> {
    let base = namespaces::loader_base();
    // SAFETY: the loader is never unloaded.
    (base != 0).then(|| unsafe { Module::library_at(base, c"".as_ptr()) })
}

/// The address of the name of a module that a fork has left listed but not mapped. There is at
/// most one, since a loader that is stuck in one `dlclose` starts no other.
static HALF_CLOSED: AtomicUsize = AtomicUsize::new(usize::MAX);

/// Proof that no library can be loaded or unloaded.
pub struct Modules {
    pub hold: Hold,
}

impl Modules {
    /// How long to wait for the lock in one go. Signals are blocked meanwhile.
    const ONE_TRY: Duration = Duration::from_micros(200);

    /// Runs `work` with the loader's lock. A thread that has that lock may allocate, so the caller
    /// must not have the collector's.
    pub fn hold<T>(work: impl FnOnce(&Modules) -> T) -> T {
        let modules = Modules { hold: Hold::new() };
        if !modules.hold.can_lock() {
            // The thread that has the lock may be stopping the world.
            let _stoppable = signal::Unblocked::new(signal::for_stopping());
            return while_iterating(|| work(&modules));
        }
        while modules.hold.lock_within(Modules::ONE_TRY).is_err() {
            modules.hold.stand_aside(Modules::ONE_TRY);
        }
        work(&modules)
    }

    /// Takes the lock if it comes free in a moment. That needs [`loader_lock::is_found`].
    pub fn try_hold() -> Result<Modules, LoaderBusy> {
        let hold = Hold::new();
        if !hold.can_lock() {
            return Err(LoaderBusy);
        }
        hold.lock_within(Modules::ONE_TRY)?;
        Ok(Modules { hold })
    }

    /// Visits the modules of the collector's own namespace.
    pub fn for_each(&self, mut visit: impl FnMut(&Module<'_>)) {
        let mut is_first = true;
        iterate(&mut |info| {
            if info.dlpi_name as usize != HALF_CLOSED.load(Relaxed) {
                // SAFETY: the loader's own array, which stays while its lock is held.
                let mut module = unsafe {
                    Module::new(
                        info.dlpi_addr as usize,
                        info.dlpi_name,
                        info.dlpi_phdr as usize,
                        info.dlpi_phnum.into(),
                    )
                };
                module.tls_index = Some(info.dlpi_tls_modid);
                module.is_program = core::mem::take(&mut is_first);
                visit(&module);
            }
            true
        });
    }

    /// Visits the modules of every namespace.
    pub fn for_each_anywhere(&self, mut visit: impl FnMut(&Module<'_>)) -> Result<(), Unknown> {
        let mut first_name = core::ptr::null();
        self.for_each(|module| {
            if module.is_program {
                first_name = module.name;
            }
            visit(module);
        });
        let Some(loader) = loader() else { return Ok(()) };
        let mut result = Ok(());
        let mut visit_link = |link: &namespaces::Link| match linked_module(link) {
            Ok(Some(module)) => visit(&module),
            Ok(None) => {}
            Err(error) => result = Err(error),
        };
        // SAFETY: `self` is the lock.
        loader.for_each_data_segment(|data| unsafe { namespaces::for_each_link(data, first_name, &mut visit_link) });
        result
    }
}

/// The module of another namespace that `link` describes, unless it is no longer mapped.
fn linked_module(link: &namespaces::Link) -> Result<Option<Module<'_>>, Unknown> {
    const NOT_AT_BASE: Unknown = Unknown::Because("a library from dlmopen does not begin with its ELF header");
    // SAFETY: the name is a C string, the kernel describes the program, and the header is probed first.
    unsafe {
        if *link.name == 0 {
            let address = libc::getauxval(libc::AT_PHDR) as usize;
            let program = Module::new(link.base, link.name, address, libc::getauxval(libc::AT_PHNUM) as usize);
            return Ok(Some(Module { is_program: true, ..program }));
        }
        if !probe::is_readable(link.base)? {
            return if probe::is_readable(link.dynamic)? { Err(NOT_AT_BASE) } else { Ok(None) };
        }
        if (link.base as *const [u8; 4]).read() != *b"\x7fELF" {
            return Err(NOT_AT_BASE);
        }
        Ok(Some(Module::library_at(link.base, link.name)))
    }
}

/// Finds the loader's lock. That waits for it, so the caller must not have the collector's.
pub fn find_lock() {
    let search = |module: &Module<'_>| {
        module.for_each_data_segment(|data| loader_lock::search(data, |work| while_iterating(work)));
    };
    Modules::hold(|modules| match loader() {
        Some(loader) => search(&loader),
        None => modules.for_each(|module| {
            if !loader_lock::is_found() {
                search(module);
            }
        }),
    });
}

/// In the child of a fork, where a thread that is gone may have been changing the list.
pub fn recover_in_child() {
    if loader_lock::release_in_child() {
        // `dlclose` unmaps a module before it takes it off the list.
        iterate(&mut |info| {
            if info.dlpi_phnum > 0 && probe::is_readable(info.dlpi_phdr as usize) == Ok(false) {
                HALF_CLOSED.store(info.dlpi_name as usize, Relaxed);
            }
            true
        });
    }
}

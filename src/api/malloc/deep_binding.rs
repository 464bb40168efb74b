//! Serving code that asks libc itself for `malloc`.
//!
//! A library that is opened with `RTLD_DEEPBIND` searches its own dependencies before any preloaded
//! library, and so does `dlsym` on a handle. Both would find glibc's `free`, and pass it our blocks.
//! So the entries in libc's symbol table are pointed at our functions. Every other name binds as the
//! program meant it to, which would not be so if `dlopen` were made to drop the flag.

use core::ffi::CStr;

use crate::os::Errno;
use crate::os::exports::Exports;
use crate::os::loader::{Module, Modules};
use crate::os::print::report;

const FAMILY: [&CStr; 11] = [
    c"malloc",
    c"calloc",
    c"realloc",
    c"reallocarray",
    c"free",
    c"posix_memalign",
    c"aligned_alloc",
    c"memalign",
    c"valloc",
    c"pvalloc",
    c"malloc_usable_size",
];

/// Call before the program can open a library.
pub fn redirect_libc() {
    if let Err(error) = Modules::hold(redirect) {
        report!(
            "cannot take over libc's own malloc, so a library opened with RTLD_DEEPBIND may crash: {}",
            error.desc()
        );
    }
}

fn redirect(modules: &Modules) -> Result<(), Errno> {
    let libc = exports_of(modules, |module| module.name().to_bytes().ends_with(b"/libc.so.6"))?;
    let ours = exports_of(modules, |module| {
        module.read_only_segments().any(|code| code.contains(redirect as *const () as usize))
    })?;
    // SAFETY: ours have glibc's semantics, and this library is never unloaded.
    unsafe { libc.redirect(&FAMILY, &ours) }
}

/// The symbols of the first module that `is_wanted`.
fn exports_of(modules: &Modules, is_wanted: impl Fn(&Module<'_>) -> bool) -> Result<Exports, Errno> {
    let mut found = None;
    modules.for_each(|module| {
        if found.is_none() && is_wanted(module) {
            found = Exports::of(module);
        }
    });
    found.ok_or(Errno::ENOENT)
}

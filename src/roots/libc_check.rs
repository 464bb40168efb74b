//! Checking what the searches of glibc's private structures have found.

use crate::os::arch;
use crate::os::glibc::{Descriptor, TlsTable};
use crate::os::loader::Modules;
use crate::span::Span;

/// Names a part of the calling thread's state that this libc keeps in an unknown place. One of the
/// thread's keys holds `key_value`, if it could get a key.
pub fn find_surprise(modules: &Modules, key_value: Option<usize>) -> Option<&'static str> {
    let Some(descriptor) = Descriptor::current() else { return Some("thread descriptors") };
    if key_value.is_some_and(|value| !descriptor.shows_key_value(value)) {
        return Some("keys");
    }
    if is_in_programs_namespace(modules) && !finds_errno(modules) {
        return Some("thread-local variables");
    }
    None
}

/// A libc that `dlmopen` has loaded is missing from the tables of threads that are older.
fn is_in_programs_namespace(modules: &Modules) -> bool {
    let mut has_program = false;
    modules.for_each(|module| has_program |= module.name().is_empty());
    has_program
}

/// Whether libc's own `errno` lies where the thread's table says that some module's variables are.
fn finds_errno(modules: &Modules) -> bool {
    // SAFETY: the caller has not ended, and libc always has an `errno`.
    let (table, errno) = unsafe { (TlsTable::of(arch::thread_pointer()), libc::__errno_location() as usize) };
    let mut is_found = false;
    modules.for_each(|module| {
        if let Some(tls) = module.tls()
            && let Some(index) = tls.index
        {
            is_found |= match table.block(index) {
                Ok(start) => start.is_some_and(|start| Span::sized(start, tls.bytes).contains(errno)),
                // If the kernel will not say, collections find that out for themselves.
                Err(_) => true,
            };
        }
    });
    is_found
}

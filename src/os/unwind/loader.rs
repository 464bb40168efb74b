//! Asks the loader where a module's unwind tables are.

use super::reader::Reader;
use crate::os::symbols::Module;
use core::ffi::{c_int, c_void};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// glibc's `struct dl_find_object`.
#[derive(Default)]
#[repr(C)]
struct FoundObject {
    flags: u64,
    start: usize,
    end: usize,
    link_map: usize,
    eh_frame_hdr: usize,
    reserved: [u64; 8],
}

type FindObject = unsafe extern "C" fn(usize, *mut FoundObject) -> c_int;

/// A reader at the `.eh_frame_hdr` of the module that holds `pc`, which must stay loaded.
pub fn eh_frame_hdr(pc: usize) -> Option<Reader> {
    let Some(find_object) = find_object() else {
        return search_program_headers(pc);
    };
    let mut found = FoundObject::default();
    // SAFETY: the address is only compared, and `found` is large enough on both targets.
    if unsafe { find_object(pc, &mut found) } != 0 || found.eh_frame_hdr == 0 {
        return None;
    }
    // SAFETY: the loader vouches for the table.
    Some(unsafe { Reader::new(found.eh_frame_hdr) })
}

/// The way for glibc before 2.35. It takes the loader's lock.
pub fn search_program_headers(pc: usize) -> Option<Reader> {
    let table = Module::containing(pc)?.segment(libc::PT_GNU_EH_FRAME)?;
    // SAFETY: the module's program headers vouch for the table.
    Some(unsafe { Reader::new(table.start) })
}

/// `_dl_find_object`, which takes no lock. Even a weak reference to it would make the library
/// require its symbol version, so it is looked up by name.
fn find_object() -> Option<FindObject> {
    const UNKNOWN: usize = 0;
    const ABSENT: usize = 1;
    static ADDRESS: AtomicUsize = AtomicUsize::new(UNKNOWN);

    // An old `dlsym` calls `malloc` and so comes back here, to find the function absent.
    let first = ADDRESS.compare_exchange(UNKNOWN, ABSENT, Relaxed, Relaxed);
    if first.is_ok() {
        // SAFETY: the name is a C string.
        let function = unsafe { libc::dlsym(libc::RTLD_DEFAULT, c"_dl_find_object".as_ptr()) };
        if function.is_null() {
            // SAFETY: no preconditions. The program must not find our error.
            unsafe { libc::dlerror() };
        } else {
            ADDRESS.store(function.expose_provenance(), Relaxed);
        }
    }
    let address = ADDRESS.load(Relaxed);
    let function = core::ptr::with_exposed_provenance::<c_void>(address);
    // SAFETY: this is the function's signature in <dlfcn.h>.
    (address > ABSENT).then(|| unsafe { core::mem::transmute::<_, FindObject>(function) })
}

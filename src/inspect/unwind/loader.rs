//! Asks the loader where a module's unwind tables are.

use crate::inspect::symbols::Module;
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

/// Where a module's unwind tables are.
#[derive(Clone, Copy)]
pub struct Tables {
    /// The start of `.eh_frame_hdr`, which leads to the rest.
    pub header: usize,
    /// The loader does not know where the tables end, only that it is before this.
    pub module_end: usize,
}

/// The tables of the module that holds `pc`, which must stay loaded.
pub fn tables(pc: usize) -> Option<Tables> {
    let Some(find_object) = find_object() else {
        return search_program_headers(pc);
    };
    let mut found = FoundObject::default();
    // SAFETY: the address is only compared, and `found` is large enough on both targets.
    if unsafe { find_object(pc, &mut found) } != 0 || found.eh_frame_hdr == 0 {
        return None;
    }
    // For a module with gaps between its segments, the loader gives the end of the segment that holds `pc`.
    if found.end <= found.eh_frame_hdr {
        return search_program_headers(pc);
    }
    Some(Tables { header: found.eh_frame_hdr, module_end: found.end })
}

/// The way for glibc before 2.35. It takes the loader's lock.
pub fn search_program_headers(pc: usize) -> Option<Tables> {
    let module = Module::containing(pc)?;
    Some(Tables { header: module.segment(libc::PT_GNU_EH_FRAME)?.start, module_end: module.span().end })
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

//! What the preload library does when it is loaded.
//!
//! The first `malloc` may come from the loader, or from within `atexit`, where it would be unsafe
//! to register a handler or start a thread. So those steps wait for the constructor.

use core::ffi::{c_int, c_void};

use super::{deep_binding, recorded};
use crate::api::start::start;
use crate::api::{settings, watch};
use crate::collect::fork;
use crate::os::keeping_errno;

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = construct;

extern "C" fn construct() {
    fork::set_handlers();
    super::signals::look_up();
    keeping_errno(deep_binding::redirect_libc);
    let settings = ["GC_MALLOC_MODE", "GC_SNAPSHOT_FILE", "GC_SNAPSHOT_SIGNAL"];
    if settings.into_iter().any(|name| settings::text(name).is_some()) {
        keeping_errno(|| {
            start();
            recorded::report_at_exit();
            watch::arrange_snapshots();
        });
    }
}

type RegisterAtFork = unsafe extern "C" fn(usize, usize, usize, usize) -> c_int;

export! {
    /// What `pthread_atfork` calls. Other handlers of `fork` may wait for threads that call `malloc`,
    /// so ours must prepare last, and for that be registered first. The constructor may come too
    /// late: only one library can ask to be initialised first, and before glibc 2.34 libpthread does.
    fn __register_atfork(prepare: usize, parent: usize, child: usize, module: usize) -> c_int {
        fork::set_handlers();
        // The first block that is recorded calls `dlsym`. Before glibc 2.34 the first `dlsym` allocates,
        // and would leak if the one came inside the other.
        if settings::text("GC_MALLOC_MODE").is_some() {
            // SAFETY: the block is freed once.
            unsafe { libc::free(core::hint::black_box(libc::malloc(1))) };
        }
        // SAFETY: the name is a C string, and glibc's function has this type.
        unsafe {
            let symbol = libc::dlsym(libc::RTLD_NEXT, c"__register_atfork".as_ptr());
            match core::mem::transmute::<*mut c_void, Option<RegisterAtFork>>(symbol) {
                Some(register) => register(prepare, parent, child, module),
                None => libc::ENOMEM,
            }
        }
    }
}

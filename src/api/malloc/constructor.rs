//! What the preload library does when it is loaded.
//!
//! The first `malloc` may come from the loader, or from within `atexit`, where it would be unsafe
//! to register a handler or start a thread. So those steps wait for the constructor.

use super::recorded;
use crate::api::start::start;
use crate::api::{settings, watch};
use crate::collect::attach;
use crate::os::keeping_errno;

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = construct;

extern "C" fn construct() {
    // Other handlers of `fork` may wait for threads that call `malloc`, so ours must prepare last,
    // and for that be registered first. The preload library's constructors precede all others.
    attach::handle_forks();
    let settings = ["GC_MALLOC_MODE", "GC_SNAPSHOT_FILE", "GC_SNAPSHOT_SIGNAL"];
    if settings.into_iter().any(|name| settings::text(name).is_some()) {
        keeping_errno(|| {
            start();
            recorded::report_at_exit();
            watch::arrange_snapshots();
        });
    }
}

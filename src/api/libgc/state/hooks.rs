//! The program's hooks as the other interfaces see them: a warning, a failed allocation, or the end.

use core::ffi::{CStr, c_char};

pub use super::disclaiming::is_subject as is_being_disclaimed;
use super::variables::{GC_on_abort, GC_oom_fn, ON_WARNING, hook};
use crate::os::Errno;
use crate::os::print::report_format;

unsafe extern "C-unwind" fn print_warning(format: *const c_char, argument: usize) {
    // SAFETY: the contract of `GC_warn_proc`.
    unsafe { report_format(format, argument) }
}

/// Passes a C format of one word to the program's warning procedure.
pub fn warn(format: &'static CStr, argument: usize) {
    // SAFETY: the contract of `GC_warn_proc`.
    unsafe { ON_WARNING.get().unwrap_or(print_warning)(format.as_ptr(), argument) }
}

/// What the program's handler makes of a failure. No lock is held, so it may leave by any means.
#[cold]
pub fn out_of_memory(bytes: usize) -> usize {
    if ON_WARNING.get().is_some() {
        warn(c"gleaner: Out of Memory! Cannot allocate %lu bytes\n", bytes);
    }
    Errno::ENOMEM.set();
    // SAFETY: the contract of `GC_oom_func`.
    GC_oom_fn.get().map_or(0, |handler| unsafe { handler(bytes) })
}

/// The process is about to abort for `reason`, or to exit if there is none.
pub fn before_abort(reason: Option<&CStr>) {
    if let Some(hook) = GC_on_abort.get() {
        // SAFETY: the contract of `GC_abort_func`.
        unsafe { hook(reason.map_or(core::ptr::null(), CStr::as_ptr)) }
    }
}

export! {
    fn GC_set_warn_proc(hook: hook!((*const c_char, usize))) { ON_WARNING.set(hook) }
    fn GC_get_warn_proc() -> hook!((*const c_char, usize)) { ON_WARNING.get().or(Some(print_warning)) }
    fn GC_ignore_warn_proc(_: *const c_char, _: usize) {}
}

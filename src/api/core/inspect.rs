//! Seeing into the heap.

use core::ffi::{CStr, c_char, c_int};

use crate::api::results::status;
use crate::api::start::start;
use crate::inspect::caller::Caller;
use crate::inspect::{path, snapshot};
use crate::os::print::report;
use crate::os::{Errno, keeping_errno};

export! {
    fn GC_why_alive(object: usize, descriptor: c_int) -> c_int {
        start();
        let outcome = keeping_errno(|| path::explain(object, descriptor, &Caller::of(GC_why_alive as _)));
        outcome.map_or_else(|error| status(Err(error)), |is_alive| (!is_alive).into())
    }

    fn GC_write_snapshot(path: *const c_char) -> c_int {
        if path.is_null() {
            report!("cannot write a snapshot: the path is NULL");
            return status(Err(Errno::EINVAL));
        }
        start();
        // SAFETY: the header's contract.
        status(keeping_errno(|| snapshot::write(unsafe { CStr::from_ptr(path) }, &Caller::of(GC_write_snapshot as _))))
    }
}

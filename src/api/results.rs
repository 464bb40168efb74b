//! Handing results and errors back to C.

use core::ffi::c_int;

use crate::os::Errno;

/// Sets `errno`, and gives the null pointer.
pub fn null_with(error: Errno) -> usize {
    error.set();
    0
}

/// Zero, or -1 with `errno` set.
pub fn status(result: Result<(), Errno>) -> c_int {
    match result {
        Ok(()) => 0,
        Err(error) => {
            error.set();
            -1
        }
    }
}

/// Stores a result that the caller may not want.
///
/// # Safety
/// `place` must be null or writable.
pub unsafe fn store<T>(place: *mut T, value: T) {
    if !place.is_null() {
        // SAFETY: the caller's promise.
        unsafe { place.write(value) }
    }
}

//! Every `extern "C"` entry: check, convert, delegate.
//!
//! The headers in `include/` document each function, and their contracts are the safety
//! conditions of all that is here. A pointer that is only compared or looked up is a `usize`.

#![allow(non_snake_case, non_upper_case_globals)]

/// Exports functions through which the program's exceptions and `pthread_exit` may unwind.
macro_rules! export {
    ($($(#[$attribute:meta])* fn $name:ident($($parameter:tt: $type:ty),* $(,)?) $(-> $result:ty)? $body:block)*) => {$(
        $(#[$attribute])*
        #[unsafe(no_mangle)]
        pub unsafe extern "C-unwind" fn $name($($parameter: $type),*) $(-> $result)? $body
    )*};
}

mod allocate;
mod control;
mod counted;
mod exact;
mod hooks;
mod inspect;
mod libgc;
#[cfg(feature = "malloc")]
mod malloc;
#[cfg(feature = "malloc")]
mod recorded;
mod roots;
mod settings;
mod start;
mod stats;
mod threads;
mod variables;

use core::ffi::c_int;

use crate::os::Errno;

/// Sets `errno`, and gives the null pointer.
fn null_with(error: Errno) -> usize {
    error.set();
    0
}

/// Zero, or -1 with `errno` set.
fn status(result: Result<(), Errno>) -> c_int {
    result.inspect_err(|error| error.set()).map_or(-1, |()| 0)
}

/// Stores a result that the caller may not want.
///
/// # Safety
/// `place` must be null or writable.
unsafe fn store<T>(place: *mut T, value: T) {
    if !place.is_null() {
        // SAFETY: the caller's promise.
        unsafe { place.write(value) }
    }
}

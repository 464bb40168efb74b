//! Results of the functions that register something.

use core::ffi::c_int;

pub const SUCCESS: c_int = 0;
pub const DUPLICATE: c_int = 1;
pub const NO_MEMORY: c_int = 2;
pub const UNIMPLEMENTED: c_int = 3;
pub const NOT_FOUND: c_int = 4;

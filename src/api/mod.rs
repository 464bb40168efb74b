//! Every `extern "C"` entry: check, convert, delegate.
//!
//! The headers in `include/` document each function, and their contracts are the safety
//! conditions of all that is here. A pointer that is only compared or looked up is a `usize`.
//!
//! Each interface has a folder: `core` for allocation, collection and `gleaner.h`, `libgc` for the
//! rest of libgc's headers, and `malloc` for the preload library. The files form four layers, and
//! each uses only those below it:
//!
//! 1. The entries of `libgc` and `malloc`.
//! 2. The entries of `core`.
//! 3. `start`, which any entry may have to call first.
//! 4. What `start` sets up (`libgc::state`, `malloc::mode` and `watch`), and the small helpers.

#![allow(non_snake_case, non_upper_case_globals)]

/// Exports functions through which the program's exceptions and `pthread_exit` may unwind.
macro_rules! export {
    ($($(#[$attribute:meta])* fn $name:ident($($parameter:tt: $type:ty),* $(,)?) $(-> $result:ty)? $body:block)*) => {$(
        $(#[$attribute])*
        #[unsafe(no_mangle)]
        pub unsafe extern "C-unwind" fn $name($($parameter: $type),*) $(-> $result)? {
            // No instruction, but unlike any other. Without it the compiler merges functions that do
            // the same, and a profile shows `GC_malloc` under the name of one of its aliases.
            // SAFETY: it is only a comment.
            unsafe { ::core::arch::asm!(concat!("/* ", stringify!($name), " */"), options(nomem, nostack, preserves_flags)) };
            $body
        }
    )*};
}

mod core;
mod libgc;
#[cfg(feature = "malloc")]
mod malloc;

mod misspellings;
mod results;
mod settings;
mod start;
mod variable;
mod watch;

//! The `GC_printf` family. `printf.c` does the formatting, and calls back here to write.
//!
//! The library exports what Rust defines and nothing else. So each name that C must see is a jump:
//! three exported ones into `printf.c`, and a hidden one back.

use core::arch::{global_asm, naked_asm};
use core::ffi::c_int;

use crate::api::core::control::lock_unless_held;
use crate::api::start::start;
use crate::os::file::write_all;
use crate::os::print::log_text;

/// Any other stream is the descriptor with that number.
const LOG: c_int = 0;

macro_rules! jumps {
    ($($name:ident to $target:ident;)*) => {$(
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        pub unsafe extern "C" fn $name() {
            naked_asm!(concat!("jmp ", stringify!($target)))
        }
    )*};
}

jumps! {
    GC_printf to gleaner_printf;
    GC_err_printf to gleaner_err_printf;
    GC_log_printf to gleaner_log_printf;
}

global_asm!(
    ".pushsection .text.gleaner_write_text, \"ax\"",
    ".globl gleaner_write_text",
    ".hidden gleaner_write_text",
    "gleaner_write_text: jmp {}",
    ".popsection",
    sym write_text,
);

unsafe extern "C" fn write_text(stream: c_int, text: *const u8, length: usize) {
    // SAFETY: `printf.c` passes its buffer.
    let text = unsafe { core::slice::from_raw_parts(text, length) };
    if stream == LOG {
        // The settings may name a file.
        start();
        let _locked = lock_unless_held();
        log_text(text);
    } else {
        // As with `printf`, a failure goes unremarked.
        let _ = write_all(stream, text);
    }
}

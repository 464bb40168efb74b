//! Where the program's frames end and a called function's begin.
//!
//! A collection can afford to scan a few frames too many. A diagnosis cannot: one stale word in
//! the frames of `exit` hides a leak. So this asks the C++ unwinder, which can recover registers.

use core::ffi::{c_int, c_void};

use super::arch;
use crate::span::{Span, WORD};

/// DWARF's numbers for the registers that a call preserves, and the words of stack that the
/// first argument takes.
#[cfg(target_arch = "x86_64")]
const CONVENTION: ([c_int; 6], usize) = ([3, 6, 12, 13, 14, 15], 0);
#[cfg(target_arch = "x86")]
const CONVENTION: ([c_int; 4], usize) = ([3, 5, 6, 7], 1);

unsafe extern "C" {
    fn _Unwind_Backtrace(visit: extern "C" fn(*mut c_void, &mut Search) -> c_int, search: &mut Search) -> c_int;
    fn _Unwind_GetRegionStart(frame: *mut c_void) -> usize;
    fn _Unwind_GetCFA(frame: *mut c_void) -> usize;
    fn _Unwind_GetGR(frame: *mut c_void, register: c_int) -> usize;
}

/// The calling thread as it was on entering some function. The default disowns nothing.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Caller {
    /// Where the stack pointer was, above the first argument.
    frames: usize,
    pub registers: [usize; CONVENTION.0.len()],
}

#[repr(C)]
struct Search {
    function: usize,
    has_passed_it: bool,
    caller: Caller,
}

impl Caller {
    /// The caller of the innermost call of `function`. Hold no lock.
    pub fn of(function: *const ()) -> Caller {
        extern "C" fn visit(frame: *mut c_void, search: &mut Search) -> c_int {
            let is_caller = search.has_passed_it;
            // SAFETY: the unwinder passes a frame, in which it knows all the preserved registers.
            unsafe {
                search.has_passed_it = _Unwind_GetRegionStart(frame) == search.function;
                if is_caller {
                    let registers = CONVENTION.0.map(|register| _Unwind_GetGR(frame, register));
                    search.caller = Caller { frames: _Unwind_GetCFA(frame) + CONVENTION.1 * WORD, registers };
                }
            }
            is_caller.into()
        }
        let mut search = Search { function: function as usize, has_passed_it: false, caller: Caller::default() };
        // SAFETY: `visit` gets the search that it expects.
        unsafe { _Unwind_Backtrace(visit, &mut search) };
        search.caller
    }

    /// The part of the stack that is in use now, but not by the caller. It is empty if a signal
    /// handler has moved to another stack since.
    pub fn callees(&self) -> Span {
        const DEEPEST: usize = 256 << 10;
        Some(Span::new(arch::stack_pointer(), self.frames)).filter(|span| span.len() < DEEPEST).unwrap_or_default()
    }
}

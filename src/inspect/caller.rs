//! Where the program's frames end and a called function's begin.
//!
//! A collection can afford to scan a few frames too many. A diagnosis cannot: one stale word in
//! the frames of `exit` hides a leak. So this asks the C++ unwinder, which can recover registers.

use core::ffi::{c_int, c_void};

use crate::os::arch;
use crate::os::frame::{_Unwind_Backtrace, _Unwind_GetCFA, _Unwind_GetGR, _Unwind_GetRegionStart, CONVENTION};
use crate::span::{Span, WORD};

/// The calling thread as it was on entering some function. The default disowns nothing.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Caller {
    /// Where the stack pointer was, above the first argument.
    frames: usize,
    pub registers: [usize; CONVENTION.preserved.len()],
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
        extern "C" fn visit(frame: *mut c_void, search: *mut c_void) -> c_int {
            // SAFETY: the unwinder passes on the search that it was given.
            let search = unsafe { &mut *search.cast::<Search>() };
            let is_caller = search.has_passed_it;
            // SAFETY: the unwinder passes a frame, in which it knows all the preserved registers.
            unsafe {
                search.has_passed_it = _Unwind_GetRegionStart(frame) == search.function;
                if is_caller {
                    search.caller.frames = _Unwind_GetCFA(frame) + CONVENTION.first_argument_words * WORD;
                    for (value, &register) in search.caller.registers.iter_mut().zip(CONVENTION.preserved) {
                        *value = _Unwind_GetGR(frame, register.into());
                    }
                }
            }
            is_caller.into()
        }
        let mut search = Search { function: function as usize, has_passed_it: false, caller: Caller::default() };
        // SAFETY: `visit` gets the search that it expects.
        unsafe { _Unwind_Backtrace(visit, (&raw mut search).cast()) };
        search.caller
    }

    /// The code that a signal has interrupted. Its registers are in the handler's `context`, just below its frames.
    pub fn interrupted(context: *mut c_void) -> Caller {
        Caller { frames: context as usize, ..Caller::default() }
    }

    /// The part of the stack that is in use now, but not by the caller. It is empty if a signal
    /// handler has moved to another stack since.
    pub fn callees(&self) -> Span {
        const DEEPEST: usize = 256 << 10;
        let frames = Span::new(arch::stack_pointer(), self.frames);
        if frames.len() < DEEPEST { frames } else { Span::EMPTY }
    }
}

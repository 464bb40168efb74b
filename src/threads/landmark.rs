//! Telling whether a call is still under way, or has been left by `longjmp`.

use core::ffi::{c_int, c_void};

use crate::os::frame::{_Unwind_Backtrace, _Unwind_GetCFA, _Unwind_GetRegionStart};
use crate::os::{arch, probe};

/// A word in the frame of a call, which keeps a known value for as long as the call lasts.
#[derive(Clone, Copy)]
pub struct Landmark {
    pub address: usize,
    function: usize,
}

/// A walk up the stack, as far as the frame that holds `address`.
struct Walk {
    address: usize,
    /// The function of the last frame that began below the address.
    below: Option<usize>,
    /// The same, once the next frame has proved to be above it.
    owner: Option<usize>,
}

impl Landmark {
    /// `word` is a local variable of `function`, which must not be inlined.
    #[inline(always)]
    pub fn place(word: &mut usize, function: *const ()) -> Landmark {
        let address = core::ptr::from_mut(word) as usize;
        // SAFETY: the word is ours. The store is volatile because only its address is used to read it.
        unsafe { (address as *mut usize).write_volatile(Landmark::value_at(address)) };
        Landmark { address, function: function as usize }
    }

    fn value_at(address: usize) -> usize {
        address ^ 0x9d2c_5680_7f4a_b1e3_u64 as usize
    }

    /// Whether the word still has its value. That proves nothing, but a change proves that the call is over.
    ///
    /// # Safety
    /// The stack that it is on must still be mapped.
    #[inline]
    pub unsafe fn is_intact(self) -> bool {
        // SAFETY: the caller's promise.
        unsafe { arch::read_word(self.address) == Landmark::value_at(self.address) }
    }

    /// Whether the word is known to have been overwritten, or its stack unmapped.
    pub fn is_gone(self) -> bool {
        // SAFETY: it is read only if it is readable.
        probe::is_readable(self.address).is_ok_and(|is_readable| !is_readable || !unsafe { self.is_intact() })
    }

    /// Whether the word now lies in the frame of some other function, among the caller's callers.
    /// False where the unwinder cannot get that far. Hold no lock.
    pub fn is_in_another_frame(self) -> bool {
        extern "C" fn visit(frame: *mut c_void, walk: *mut c_void) -> c_int {
            // SAFETY: the unwinder passes a frame, and the walk that it was given.
            let (walk, lowest, function) =
                unsafe { (&mut *walk.cast::<Walk>(), _Unwind_GetCFA(frame), _Unwind_GetRegionStart(frame)) };
            let has_passed = lowest > walk.address;
            if has_passed {
                walk.owner = walk.below;
            } else {
                walk.below = Some(function);
            }
            has_passed.into()
        }
        let mut walk = Walk { address: self.address, below: None, owner: None };
        // SAFETY: `visit` gets the walk that it expects.
        unsafe { _Unwind_Backtrace(visit, (&raw mut walk).cast()) };
        walk.owner.is_some_and(|owner| owner != self.function)
    }
}

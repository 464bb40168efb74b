//! The registers that a walk of the stack needs, DWARF's numbers for them, and the system's unwinder.

use core::ffi::{c_int, c_void};
use core::mem::MaybeUninit;

// The C++ unwinder. It may take the loader's lock.
unsafe extern "C" {
    pub fn _Unwind_Backtrace(visit: extern "C" fn(*mut c_void, *mut c_void) -> c_int, data: *mut c_void) -> c_int;
    pub fn _Unwind_GetRegionStart(frame: *mut c_void) -> usize;
    pub fn _Unwind_GetCFA(frame: *mut c_void) -> usize;
    pub fn _Unwind_GetGR(frame: *mut c_void, register: c_int) -> usize;
}

/// How the architecture's functions call each other. Registers go by their numbers in DWARF.
pub struct Convention {
    pub stack_pointer: u16,
    pub frame_pointer: u16,
    /// The registers that a call preserves.
    pub preserved: &'static [u16],
    /// The words of stack that a function's first argument takes.
    pub first_argument_words: usize,
}

#[cfg(target_arch = "x86_64")]
pub const CONVENTION: Convention =
    Convention { stack_pointer: 7, frame_pointer: 6, preserved: &[3, 6, 12, 13, 14, 15], first_argument_words: 0 };
#[cfg(target_arch = "x86")]
pub const CONVENTION: Convention =
    Convention { stack_pointer: 4, frame_pointer: 5, preserved: &[3, 5, 6, 7], first_argument_words: 1 };

/// A function's registers as they will be when its call returns.
#[repr(C)]
pub struct Registers {
    pub pc: usize,
    pub sp: usize,
    pub fp: usize,
}

/// Writes every field of the caller's registers.
#[cfg(target_arch = "x86_64")]
#[unsafe(naked)]
pub extern "C" fn save_registers(_: &mut MaybeUninit<Registers>) {
    core::arch::naked_asm!(
        "mov rax, [rsp]",
        "mov [rdi], rax",
        "lea rax, [rsp + 8]",
        "mov [rdi + 8], rax",
        "mov [rdi + 16], rbp",
        "ret",
    )
}

/// Writes every field of the caller's registers.
#[cfg(target_arch = "x86")]
#[unsafe(naked)]
pub extern "fastcall" fn save_registers(_: &mut MaybeUninit<Registers>) {
    core::arch::naked_asm!(
        "mov eax, [esp]",
        "mov [ecx], eax",
        "lea eax, [esp + 4]",
        "mov [ecx + 4], eax",
        "mov [ecx + 8], ebp",
        "ret",
    )
}

/// Whether `code` ends with a call instruction, direct or indirect.
pub fn ends_in_call(code: &[u8]) -> bool {
    const DIRECT_LENGTH: usize = 5;
    const INDIRECT_LENGTHS: [usize; 5] = [2, 3, 4, 6, 7];
    let last = |length| code.get(code.len().checked_sub(length)?..);
    let is_indirect = |length| matches!(last(length), Some([0xff, modrm, ..]) if modrm >> 3 & 7 == 2);
    matches!(last(DIRECT_LENGTH), Some([0xe8, ..])) || INDIRECT_LENGTHS.into_iter().any(is_indirect)
}

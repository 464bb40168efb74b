//! Registers and instructions.
//!
//! Each thread has two words of our own, in initial-exec TLS: reading one takes two
//! instructions, where `thread_local!` in a shared library would call `__tls_get_addr`.

use core::arch::{asm, global_asm};

#[cfg(target_arch = "x86")]
pub(super) use core::arch::x86 as intrinsics;
#[cfg(target_arch = "x86_64")]
pub(super) use core::arch::x86_64 as intrinsics;

/// How many bits of an address the kernel hands out unasked.
pub const ADDRESS_BITS: u32 = if cfg!(target_arch = "x86_64") { 47 } else { 32 };

/// How many bytes a function may use below the stack pointer.
pub const RED_ZONE: usize = if cfg!(target_arch = "x86_64") { 128 } else { 0 };

global_asm!(
    ".pushsection .tbss,\"awT\",@nobits",
    ".balign 8",
    ".globl gleaner_thread_words",
    ".hidden gleaner_thread_words",
    ".type gleaner_thread_words,@object",
    ".size gleaner_thread_words,16",
    "gleaner_thread_words: .zero 16",
    ".popsection",
    options(att_syntax),
);

// Code that calls its next instruction and pops the address would have a wrong unwind table in between.
#[cfg(target_arch = "x86")]
global_asm!(
    ".pushsection .text.gleaner_return_address,\"ax\"",
    ".globl gleaner_return_address",
    ".hidden gleaner_return_address",
    ".type gleaner_return_address,@function",
    "gleaner_return_address:",
    ".cfi_startproc",
    "movl (%esp), %ecx",
    "retl",
    ".cfi_endproc",
    ".size gleaner_return_address,.-gleaner_return_address",
    ".popsection",
    options(att_syntax),
);

/// The distance from the thread pointer to our words.
#[inline(always)]
fn thread_words_offset() -> usize {
    let offset;
    // SAFETY: loads a constant that the linker or loader has filled in.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!(
            "movq gleaner_thread_words@GOTTPOFF(%rip), {0}",
            out(reg) offset,
            options(att_syntax, pure, nomem, nostack, preserves_flags),
        );
        #[cfg(target_arch = "x86")]
        asm!(
            "calll gleaner_return_address",
            "addl $_GLOBAL_OFFSET_TABLE_, %ecx",
            "movl gleaner_thread_words@GOTNTPOFF(%ecx), %ecx",
            out("ecx") offset,
            options(att_syntax, pure, nomem),
        );
    }
    offset
}

/// Reads the word at `offset` from the thread pointer, which must be readable.
#[inline(always)]
unsafe fn read_thread_relative(offset: usize) -> usize {
    let value;
    // SAFETY: the caller vouches for the offset.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!("mov {0}, fs:[{1}]", lateout(reg) value, in(reg) offset, options(pure, readonly, nostack, preserves_flags));
        #[cfg(target_arch = "x86")]
        asm!("mov {0}, gs:[{1}]", lateout(reg) value, in(reg) offset, options(pure, readonly, nostack, preserves_flags));
    }
    value
}

/// The address of the calling thread's control block, which is also its `pthread_t`.
#[inline(always)]
pub fn thread_pointer() -> usize {
    // SAFETY: the ABI has the block's first word point to itself.
    unsafe { read_thread_relative(0) }
}

/// One of the calling thread's two words. Both start as zero.
#[derive(Clone, Copy)]
pub enum ThreadWord {
    First,
    Second,
}

impl ThreadWord {
    #[inline(always)]
    fn offset(self) -> usize {
        thread_words_offset().wrapping_add(self as usize * crate::span::WORD)
    }

    #[inline(always)]
    pub fn get(self) -> usize {
        // SAFETY: the offset is that of our own TLS.
        unsafe { read_thread_relative(self.offset()) }
    }

    pub fn set(self, value: usize) {
        let address = thread_pointer().wrapping_add(self.offset());
        // SAFETY: the address is that of our own TLS.
        unsafe { (address as *mut usize).write_volatile(value) }
    }
}

/// Reads a word that other threads may be writing, and that may be uninitialised.
///
/// # Safety
/// The address must be aligned and readable.
#[inline(always)]
pub unsafe fn read_word(address: usize) -> usize {
    // SAFETY: the caller's promise. An aligned load is atomic on both targets.
    unsafe { (address as *const usize).read_volatile() }
}

/// Starts loading the cache line at `address`, which need not be mapped.
#[inline(always)]
pub fn prefetch(address: usize) {
    // SAFETY: a prefetch never faults.
    unsafe { asm!("prefetcht0 [{0}]", in(reg) address, options(readonly, nostack, preserves_flags)) }
}

/// Returns `pointer`, which the compiler must now keep as it is, not recompute later from
/// a value that no longer points into the object. Memory accesses do not move across it.
#[inline(always)]
pub fn hold(mut pointer: usize) -> usize {
    // SAFETY: no instructions.
    unsafe { asm!("/* {0} */", inout(reg) pointer, options(nostack, preserves_flags)) };
    pointer
}

#[inline(always)]
pub fn stack_pointer() -> usize {
    let pointer;
    // SAFETY: copies a register.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        asm!("mov {0}, rsp", out(reg) pointer, options(nomem, nostack, preserves_flags));
        #[cfg(target_arch = "x86")]
        asm!("mov {0}, esp", out(reg) pointer, options(nomem, nostack, preserves_flags));
    }
    pointer
}

/// The code segment's selector, which the kernel saves with the registers for a signal handler.
pub(super) fn code_segment() -> u16 {
    let selector;
    // SAFETY: copies a register.
    unsafe { asm!("mov {0:x}, cs", out(reg) selector, options(nomem, nostack, preserves_flags)) };
    selector
}

/// Where the kernel's `sigcontext` has each of these, in words.
pub(super) mod saved {
    const IS_64: bool = cfg!(target_arch = "x86_64");
    pub const STACK_POINTER: usize = if IS_64 { 15 } else { 7 };
    pub const CODE_SEGMENT: usize = if IS_64 { 18 } else { 15 };
    /// The address of the floating-point registers, which lie a little higher in the same frame.
    pub const FLOATS: usize = if IS_64 { 23 } else { 19 };
}

/// Returns from a signal handler. Debuggers and unwinders recognise these very bytes.
#[unsafe(naked)]
pub(super) extern "C" fn return_from_signal() {
    #[cfg(target_arch = "x86_64")]
    core::arch::naked_asm!("mov rax, 15", "syscall");
    #[cfg(target_arch = "x86")]
    core::arch::naked_asm!("mov eax, 173", "int 0x80");
}

//! The calling thread's stack and registers.

use core::ffi::c_void;
use core::mem::MaybeUninit;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::{PAGE, Span, arch, limits, memory, process, procfs};

unsafe extern "C-unwind" {
    fn gleaner_spill_registers(callback: extern "C-unwind" fn(*mut c_void, usize), data: *mut c_void);
}

unsafe extern "C" {
    fn gleaner_fake_stack() -> usize;
    fn gleaner_fake_frame(fake_stack: usize, address: usize, start: *mut usize, end: *mut usize) -> i32;
    fn gleaner_inverted_coroutine_return() -> usize;
}

/// An address on the calling thread's stack. Every pointer that its callers hold lies above.
#[derive(Clone, Copy)]
pub struct Spilled(usize);

/// Runs `work` with the caller's registers stored on the stack.
#[inline(always)]
pub fn spill_registers<F: FnOnce(Spilled) -> T, T>(work: F) -> T {
    extern "C-unwind" fn enter<F: FnOnce(Spilled) -> T, T>(data: *mut c_void, lowest: usize) {
        // SAFETY: `data` is the pair below, and this is the only call.
        let (work, result) = unsafe { &mut *data.cast::<(Option<F>, Option<T>)>() };
        *result = work.take().map(|work| work(Spilled(lowest)));
    }
    let mut pair = (Some(work), None);
    // SAFETY: `enter` gets the pair it expects.
    unsafe { gleaner_spill_registers(enter::<F, T>, (&raw mut pair).cast()) };
    pair.1.expect("the shim calls back")
}

/// Where a thread stood when it stopped.
#[derive(Clone, Copy)]
pub struct Position {
    /// Its frames and registers lie from here up.
    pub pointer: usize,
    /// Its alternate signal stack, if it is on it.
    pub alternate: Span,
    fake_stack: usize,
}

impl Position {
    pub fn new(Spilled(pointer): Spilled) -> Position {
        // SAFETY: all zeroes is a `stack_t`; both calls only report.
        let (current, fake_stack) = unsafe {
            let mut current: libc::stack_t = core::mem::zeroed();
            libc::sigaltstack(core::ptr::null(), &mut current);
            (current, gleaner_fake_stack())
        };
        let alternate = Span::sized(current.ss_sp as usize, current.ss_size);
        Position { pointer, alternate: if alternate.contains(pointer) { alternate } else { Span::EMPTY }, fake_stack }
    }

    /// Whether AddressSanitizer keeps some of the thread's locals off its stack.
    pub fn has_fake_frames(&self) -> bool {
        self.fake_stack != 0
    }

    /// The live fake frame that `word` points into.
    pub fn fake_frame(&self, word: usize) -> Option<Span> {
        let mut frame = Span::EMPTY;
        // SAFETY: a thread has a fake stack only if the sanitizer is linked.
        (self.has_fake_frames()
            && unsafe { gleaner_fake_frame(self.fake_stack, word, &mut frame.start, &mut frame.end) } != 0)
            .then_some(frame)
    }
}

/// Whether `frames` include the base of a `makecontext` stack. Call with the collector's lock.
///
/// # Safety
/// The frames must be readable.
pub unsafe fn holds_coroutine(frames: Span) -> bool {
    /// Inverted, so that our own frames never hold the word that we look for.
    static SIGNATURE: AtomicUsize = AtomicUsize::new(0);
    if SIGNATURE.load(Relaxed) == 0 {
        // SAFETY: the lock guards the shim's scratch context.
        SIGNATURE.store(unsafe { gleaner_inverted_coroutine_return() }, Relaxed);
    }
    let signature = SIGNATURE.load(Relaxed);
    // SAFETY: the caller's promise.
    frames.slots().any(|slot| arch::hold(!unsafe { arch::read_word(slot) }) == signature)
}

/// The main thread's stack, as far as it may grow.
pub fn main_stack() -> Span {
    /// Under `ulimit -s unlimited`, assume no more than this.
    const LONGEST: usize = 1 << 28;
    // An emulator may report its own stack. The true value is next to libc's.
    let known = process::initial_stack_pointer();
    let bottom = procfs::stack_bottom().filter(|bottom| bottom.abs_diff(known) < PAGE).unwrap_or(known);
    Span::new(bottom.saturating_sub(limits::main_stack().min(LONGEST)), bottom.max(known))
}

/// The arrays of arguments and variables, above the main thread's frames. `setenv` and the
/// program may store pointers there.
pub fn start_up_arrays() -> Span {
    let start = process::initial_stack_pointer();
    // SAFETY: only reads the auxiliary vector. The random bytes lie just above the arrays.
    let end = unsafe { libc::getauxval(libc::AT_RANDOM) } as usize;
    memory::readable_prefix(Span::new(start, end))
}

/// Zeroes the dead frames just below the caller, whose stale words would keep garbage alive
/// once new frames grow over them. The stack may be a coroutine's: `BYTES` should be no more
/// than the calls that left those frames have used.
#[inline(never)]
pub fn scrub<const BYTES: usize>() {
    core::hint::black_box(&mut MaybeUninit::<[u8; BYTES]>::zeroed());
}

//! The calling thread's stack and registers.

use core::ffi::c_void;
use core::mem::MaybeUninit;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::arch::{self, saved};
use super::{memory, process, procfs};
use crate::span::{PAGE, Span, WORD};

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
    /// Its alternate signal stack, if it has one that is armed.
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
        Position { pointer, alternate: Span::sized(current.ss_sp as usize, current.ss_size), fake_stack }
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

/// The stack pointers that signals have interrupted, from the handlers' frames among `frames`.
/// Those are known by their shape, so a stale one counts too.
///
/// # Safety
/// The frames must be readable.
pub unsafe fn interrupted_pointers(frames: Span) -> impl Iterator<Item = usize> {
    // Under Valgrind it is zero, like too many other words.
    let selector = Some(arch::code_segment()).filter(|&selector| selector != 0);
    // SAFETY: the caller's promise; a context is looked for only where all of it fits.
    let field = |context: usize, index: usize| unsafe { arch::read_word(context + index * WORD) };
    Span::new(frames.start, frames.end.saturating_sub(saved::FLOATS * WORD))
        .slots()
        .filter(move |&context| Some(field(context, saved::CODE_SEGMENT) as u16) == selector)
        .filter(move |&context| Span::sized(context, PAGE).contains(field(context, saved::FLOATS)))
        .map(move |context| field(context, saved::STACK_POINTER))
}

/// The main thread's stack, as far as it has grown. The limit on its size says nothing, since the
/// program may change that. The kernel keeps a gap below it, but `mprotect` may split it.
pub fn main_stack() -> Span {
    // An emulator may report its own stack. The true value is next to libc's.
    let known = process::initial_stack_pointer();
    let bottom = procfs::stack_bottom().filter(|bottom| bottom.abs_diff(known) < PAGE).unwrap_or(known);
    let mut run = Span::EMPTY;
    let listed = procfs::for_each_region(|region| {
        if region.span.start <= known {
            run = if region.span.start <= run.end { run.hull(region.span) } else { region.span };
        }
    });
    if listed.is_none() || !run.contains(known) {
        run.start = known & !(PAGE - 1);
        while memory::is_mapped(run.start - PAGE) {
            run.start -= PAGE;
        }
    }
    Span::new(run.start, bottom.max(known))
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

//! The calling thread's stack and registers.

use core::ffi::c_void;
use core::mem::MaybeUninit;

use super::arch::{self, saved};
use super::{Errno, Unknown, address_space, probe, process, procfs, regions};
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
        if let Some(work) = work.take() {
            *result = Some(work(Spilled(lowest)));
        }
    }
    let mut pair = (Some(work), None);
    // SAFETY: `enter` gets the pair it expects.
    unsafe { gleaner_spill_registers(enter::<F, T>, (&raw mut pair).cast()) };
    pair.1.expect("the shim calls back")
}

/// The calling thread's alternate signal stack, which is empty unless it is armed.
pub fn alternate() -> Result<Span, Errno> {
    // SAFETY: all zeroes is a `stack_t`, and the call only fills it in.
    unsafe {
        let mut current: libc::stack_t = core::mem::zeroed();
        Errno::result(libc::sigaltstack(core::ptr::null(), &mut current))?;
        Ok(Span::sized(current.ss_sp as usize, current.ss_size))
    }
}

/// What the kernel tells a signal handler about the code that it has interrupted.
#[derive(Clone, Copy)]
pub struct Interruption {
    pointer: usize,
    /// The thread's alternate stack at that moment.
    pub alternate: Span,
}

impl Interruption {
    /// # Safety
    /// `context` must be the third argument of a handler that is running.
    pub unsafe fn new(context: *mut c_void) -> Interruption {
        let context = context.cast::<libc::ucontext_t>();
        // SAFETY: the caller's promise. The kernel's context begins as libc's does.
        unsafe {
            let alternate = (*context).uc_stack;
            let registers = &raw const (*context).uc_mcontext;
            Interruption {
                pointer: arch::read_word(registers as usize + saved::STACK_POINTER * WORD),
                alternate: Span::sized(alternate.ss_sp as usize, alternate.ss_size),
            }
        }
    }
}

/// Where a thread stood when it stopped.
#[derive(Clone, Copy)]
pub struct Position {
    /// Its frames lie from here up, and so do its registers unless they are in `handler_frames`.
    pub pointer: usize,
    /// Its alternate signal stack, if it has one that is armed.
    pub alternate: Span,
    /// The frames of the handler that stopped it, if that moved to the alternate stack.
    pub handler_frames: Span,
    fake_stack: usize,
}

impl Position {
    pub fn new(Spilled(pointer): Spilled, alternate: Span) -> Position {
        // SAFETY: the call only reports.
        Position { pointer, alternate, handler_frames: Span::EMPTY, fake_stack: unsafe { gleaner_fake_stack() } }
    }

    /// The position of a thread in our signal handler.
    pub fn in_handler(spilled: Spilled, interruption: Interruption) -> Position {
        let Interruption { pointer, alternate } = interruption;
        let mut position = Position::new(spilled, alternate);
        if alternate.contains(position.pointer) && !(position.pointer..=alternate.end).contains(&pointer) {
            position.handler_frames = Span::new(position.pointer, alternate.end);
            position.pointer = pointer.saturating_sub(arch::RED_ZONE);
        }
        position
    }

    /// An address within the stack that the thread is on. The red zone of a nearly full stack reaches below it.
    pub fn within_stack(&self) -> usize {
        if self.handler_frames.is_empty() { self.pointer } else { self.pointer.saturating_add(arch::RED_ZONE) }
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

/// A sign, among a thread's frames, that it has switched stacks.
pub enum Switch {
    /// The base of a stack that `makecontext` has set up.
    Coroutine,
    /// A signal handler's frame, with the stack pointer that the signal interrupted.
    Handler { interrupted: usize },
}

/// Finds switches by their shape, so a stale one counts too.
#[derive(Clone, Copy)]
pub struct SwitchFinder {
    /// The return address at a coroutine's base, inverted so that our own frames never hold it.
    inverted_return: usize,
}

impl SwitchFinder {
    /// Call with the collector's lock.
    pub fn new() -> SwitchFinder {
        // SAFETY: the lock guards the shim's scratch context.
        SwitchFinder { inverted_return: unsafe { gleaner_inverted_coroutine_return() } }
    }

    /// The switches among `frames`, in one pass.
    ///
    /// # Safety
    /// The frames must be readable.
    pub unsafe fn switches(self, frames: Span) -> impl Iterator<Item = Switch> {
        let selector = arch::code_segment();
        let ending = !(arch::hold(self.inverted_return & 0xffff) as u16);
        // SAFETY: the caller's promise. A context is read only where all of it lies within the frames.
        let read = |slot: usize| unsafe { arch::read_word(slot) };
        // SAFETY: the caller's promise.
        let is_promising = move |chunk: &Span| unsafe { may_hold(*chunk, [selector, ending]) };
        frames.whole_words().chunks(CHUNK).filter(is_promising).flat_map(Span::slots).filter_map(move |slot| {
            let word = read(slot);
            if arch::hold(!word) == self.inverted_return {
                return Some(Switch::Coroutine);
            }
            // Under Valgrind the selector is zero, like too many other words.
            if word as u16 != selector || selector == 0 {
                return None;
            }
            let context = slot.wrapping_sub(saved::CODE_SEGMENT * WORD);
            let floats = context.wrapping_add(saved::FLOATS * WORD);
            let is_context = frames.contains(context)
                && frames.contains(floats)
                && Span::sized(context, PAGE).contains(read(floats));
            is_context.then(|| Switch::Handler { interrupted: read(context + saved::STACK_POINTER * WORD) })
        })
    }
}

/// Frames are first sifted in pieces of so many bytes.
const CHUNK: usize = 256;

/// Whether a word of `chunk` may end in one of `endings`. It compiles to vector instructions.
///
/// # Safety
/// The chunk must be aligned and readable.
#[inline]
unsafe fn may_hold(chunk: Span, endings: [u16; 2]) -> bool {
    if chunk.len() < CHUNK {
        return true;
    }
    // SAFETY: the caller's promise. No thread changes frames that are being scanned.
    let parts = unsafe { &*(chunk.start as *const [u16; CHUNK / 2]) };
    parts.iter().fold(0u16, |found, &part| found | u16::from(part == endings[0]) | u16::from(part == endings[1])) != 0
}

/// The top page of the main thread's stack, up to where its frames begin.
pub fn top_of_main_stack() -> Span {
    // An emulator may report its own stack. The true value is next to libc's.
    let known = process::initial_stack_pointer();
    let bottom = procfs::stack_bottom().filter(|bottom| bottom.abs_diff(known) < PAGE).unwrap_or(known);
    Span::new(known & !(PAGE - 1), bottom.max(known))
}

/// Extends `known`, a part of the main stack, as far as that has grown. The limit on its size says
/// nothing, since the program may change that. The kernel keeps a gap below it.
pub fn whole_main_stack(known: Span) -> Result<Span, Unknown> {
    if let Ok(start) = address_space::stack_start(known.start) {
        return Ok(Span::new(start, known.end));
    }
    // `mprotect` may have split it into several regions.
    let mut run = Span::EMPTY;
    let listed = regions::for_each(|region| {
        if region.span.start <= known.start {
            run = if region.span.start <= run.end { run.hull(region.span) } else { region.span };
        }
    });
    if listed.is_err() || !run.contains(known.start) {
        return Err(Unknown::Because("the kernel will not say how far the main stack has grown"));
    }
    Ok(Span::new(run.start, known.end))
}

/// The arrays of arguments and variables, above the main thread's frames. `setenv` and the
/// program may store pointers there.
pub fn start_up_arrays() -> Result<Span, Unknown> {
    let start = process::initial_stack_pointer();
    // SAFETY: only reads the auxiliary vector. The random bytes lie just above the arrays.
    let end = unsafe { libc::getauxval(libc::AT_RANDOM) } as usize;
    probe::readable_prefix(Span::new(start, end))
}

/// Zeroes the dead frames just below the caller, whose stale words would keep garbage alive
/// once new frames grow over them. The stack may be a coroutine's: `BYTES` should be no more
/// than the calls that left those frames have used.
#[inline(never)]
pub fn scrub<const BYTES: usize>() {
    core::hint::black_box(&mut MaybeUninit::<[u8; BYTES]>::zeroed());
}

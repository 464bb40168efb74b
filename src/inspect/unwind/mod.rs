//! Stack traces without frame pointers, cheap enough to take in every `malloc`.
//!
//! A general unwinder interprets `.eh_frame` for each frame of each trace. This one does so once
//! for each return address ([`eh_frame`]), boils the answer down to a [`rule`] of a few
//! bits, and keeps that in a [`cache`]. A step is then two dependent loads. [`recent`] goes
//! further, and recognizes a whole stack that it has seen lately.
//!
//! A trace ends at the first frame that no rule describes: code without unwind tables, a signal
//! frame, or the made-up return address at the top of a coroutine.
//!
//! Nothing here waits for another thread, except that the first sight of a return address may
//! call the loader. So do not take a trace while holding a lock that `malloc` needs.

mod cache;
mod eh_frame;
mod loader;
mod recent;
mod rule;
#[cfg(test)]
mod tests;

use core::mem::MaybeUninit;

use crate::os::frame::{Registers, save_registers};
use crate::os::{Mapping, OutOfMemory};
use crate::span::WORD;
use cache::Cache;
use recent::Recent;
use rule::{Base, Rule};

/// A frame pointer further than this from the stack pointer is taken to be on another stack.
const LARGEST_FRAME: usize = 64 << 20;

/// What has been learnt of the program's code. At a megabyte it is too large for a static, which
/// every collection would scan.
pub struct Unwinder {
    rules: Cache,
    recent: Recent,
}

impl Unwinder {
    /// The caller holds the collector's lock.
    pub fn new() -> Result<&'static Unwinder, OutOfMemory> {
        let memory = Mapping::new(size_of::<Unwinder>())?.leak();
        // SAFETY: all zeroes is an unwinder that knows nothing.
        Ok(unsafe { &*(memory.start as *const Unwinder) })
    }

    /// Returns the number that `intern` gives to the current stack, or gave to it earlier.
    ///
    /// `intern` gets the innermost return addresses. The first is that of the function which calls
    /// `identify`. A number must stay good until [`Unwinder::forget`].
    #[inline(always)]
    pub fn identify(&self, intern: impl FnOnce(&[usize]) -> u32) -> u32 {
        let mut registers = MaybeUninit::uninit();
        self.recent.identify(Frame::here(&mut registers, &self.rules), intern)
    }

    /// Fills `frames` with return addresses, of which the first lies in the caller, and returns how many.
    #[inline(never)]
    pub fn trace(&self, frames: &mut [usize]) -> usize {
        let mut registers = MaybeUninit::uninit();
        Frame::here(&mut registers, &self.rules).walk(frames, &mut |_, _| {})
    }

    /// Drops all that is known. Call it once a library has been unloaded.
    pub fn forget(&self) {
        self.rules.clear();
        self.recent.clear();
    }
}

/// A live frame of the calling thread, suspended in a call.
#[derive(Clone, Copy)]
struct Frame<'a> {
    rules: &'a Cache,
    pc: usize,
    sp: usize,
    /// Where the frame pointer is saved. It is read only by the rules that need it, because most
    /// code keeps ordinary data in that register.
    fp_slot: usize,
}

impl<'a> Frame<'a> {
    /// The frame of the function that this is inlined into. `registers` must outlive the walk.
    #[inline(always)]
    fn here(registers: &mut MaybeUninit<Registers>, rules: &'a Cache) -> Self {
        save_registers(registers);
        // SAFETY: `save_registers` wrote every field.
        let registers = unsafe { registers.assume_init_ref() };
        Self { rules, pc: registers.pc, sp: registers.sp, fp_slot: (&raw const registers.fp).expose_provenance() }
    }

    /// Stores the return addresses from this frame's outwards. `observe` is told the address and
    /// value of each stack word that the result depends on.
    #[inline(always)]
    fn walk(mut self, frames: &mut [usize], observe: &mut impl FnMut(usize, usize)) -> usize {
        for (depth, slot) in frames.iter_mut().enumerate() {
            match self.caller(self.rules.rule_for(self.pc), observe) {
                Some(caller) => self = caller,
                None => return depth,
            }
            *slot = self.pc;
        }
        frames.len()
    }

    #[inline(always)]
    fn caller(self, rule: Rule, observe: &mut impl FnMut(usize, usize)) -> Option<Self> {
        let mut read = |address: usize| {
            // SAFETY: the unwind tables place this word in a live frame of our own stack.
            let value = unsafe { stack_word(address) };
            observe(address, value);
            value
        };
        let nearby = |address: usize| (address.wrapping_sub(self.sp) < LARGEST_FRAME).then_some(address);
        let fp_slot_below = |sp: usize| rule.saved_fp().map_or(self.fp_slot, |depth| sp - depth);

        let (sp, fp_slot) = if rule.is(Base::Sp) {
            let sp = self.sp + rule.offset();
            (sp, fp_slot_below(sp))
        } else if rule.is(Base::Fp) {
            let sp = nearby(read(self.fp_slot))? + rule.offset();
            (sp, fp_slot_below(sp))
        } else if rule.is(Base::Realigned) {
            let fp = nearby(read(self.fp_slot))?;
            (nearby(read(fp - rule.offset()))?, fp)
        } else {
            return None;
        };
        let pc = read(sp - WORD);
        (pc != 0).then_some(Self { pc, sp, fp_slot, ..self })
    }
}

/// # Safety
/// `address` must lie in a live frame of the calling thread.
#[inline(always)]
unsafe fn stack_word(address: usize) -> usize {
    // SAFETY: the caller's promise. Volatile, as the word belongs to no Rust object.
    unsafe { core::ptr::with_exposed_provenance::<usize>(address).read_volatile() }
}

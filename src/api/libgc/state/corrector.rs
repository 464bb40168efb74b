//! The program's corrector of stack pointers.
//!
//! libgc scans a stack from the corrected pointer. Here that is scanned as well as the usual frames,
//! so a corrector can keep more alive, but never less.

use super::variables::CORRECTS_STACK_POINTER;
use crate::mark::{Rule, Tracer};
use crate::os::Unknown;
use crate::os::population::Population;
use crate::span::Span;
use crate::threads::Thread;

/// The most that is scanned of a stack that only the program vouches for.
const LONGEST_FOREIGN_STACK: usize = 256 << 20;

/// Shows the corrector where a stopped thread stands, and scans from wherever it moves the pointer to.
pub fn trace(thread: &Thread, pointer: usize, tracer: &mut dyn Tracer) -> Result<(), Unknown> {
    let Some(correct) = CORRECTS_STACK_POINTER.get() else { return Ok(()) };
    let mut corrected = pointer;
    // SAFETY: the contract of `GC_sp_corrector_proc`.
    unsafe { correct(&mut corrected, thread.pointer.get()) };
    if corrected == pointer {
        return Ok(());
    }
    let bottom = thread.stated_bottom.get();
    thread.measure_stack()?;
    let own = thread.stack();
    let is_on_own_stack = bottom == 0 || (own.start..=own.end).contains(&bottom);
    let stack = if is_on_own_stack { own } else { Span::new(bottom.saturating_sub(LONGEST_FOREIGN_STACK), bottom) };
    let frames = stack.intersect(Span::new(corrected, usize::MAX));
    let population = Population::default();
    // SAFETY: a population yields readable memory.
    population.visit(frames, |readable| unsafe { tracer.words(readable, Rule::Interior) })?;
    population.confirm()
}

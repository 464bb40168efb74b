//! The stacks of a thread: its own, and any other that it has switched to.

use super::{Scan, Source, Visit};
use crate::os::arch::{RED_ZONE, read_word};
use crate::os::population::Population;
use crate::os::stack::{Position, Switch, SwitchFinder};
use crate::os::{Unknown, probe, regions};
use crate::span::{PAGE, Span};
use crate::threads::Thread;

/// The most that is scanned of a stack whose end is only guessed at.
const LONGEST_UNKNOWN: usize = 256 << 20;
/// So far, asking about each page is quicker than reading the list of mappings, which a program
/// with thousands of guarded stacks makes very long.
const LONGEST_PROBED: usize = 1 << 20;

/// How much of a thread's own stack was found to be in use.
#[derive(PartialEq, Eq)]
pub(super) enum Extent {
    /// Only its frames. All below them is dead.
    Frames,
    /// No one knows where the thread left it, so all of it counts.
    Whole,
}

impl Scan<'_> {
    pub(super) fn stacks(&self, thread: &Thread, population: &Population, visit: Visit<'_>) -> Result<Extent, Unknown> {
        let Some(position) = thread.position.get() else { return Ok(Extent::Whole) };
        let source = Source::Stack(thread.tid.get());
        let mut visit_frames = |frames: Span| {
            visit(source, frames);
            if position.has_fake_frames() {
                for slot in frames.slots() {
                    // SAFETY: every span visited here is readable.
                    if let Some(fake) = position.fake_frame(unsafe { read_word(slot) }) {
                        visit(source, fake);
                    }
                }
            }
        };
        if !position.handler_frames.is_empty() {
            visit_frames(position.handler_frames);
        }
        if !thread.stack().contains(position.pointer) {
            thread.measure_stack()?;
        }
        if let Some(frames) = self.only_frames(thread, position)? {
            visit_frames(frames);
            return Ok(Extent::Frames);
        }
        thread.measure_stack()?;
        let own = thread.stack();
        let is_on_own = own.contains(position.pointer);
        let current =
            if is_on_own { Span::EMPTY } else { self.foreign_frames(thread, position, position.within_stack())? };
        let mut result = Ok(());
        for stack in [current, own] {
            population.visit(stack, |frames| {
                visit_frames(frames);
                // A handler on an alternate stack may have interrupted a coroutine.
                // SAFETY: a population yields readable memory.
                for switch in unsafe { self.switch_finder().switches(frames) } {
                    if let Switch::Handler { interrupted } = switch
                        && !own.contains(interrupted)
                        && !current.contains(interrupted)
                    {
                        let left = self.foreign_frames(thread, position, interrupted);
                        result = result.and(left.and_then(|left| population.visit(left, &mut visit_frames)));
                    }
                }
            })?;
        }
        result?;
        Ok(Extent::Whole)
    }

    fn switch_finder(&self) -> SwitchFinder {
        *self.roots.switch_finder.get_or_init(SwitchFinder::new)
    }

    /// The frames of a thread that is on its own stack and has nothing live below them.
    fn only_frames(&self, thread: &Thread, position: Position) -> Result<Option<Span>, Unknown> {
        if !thread.stack().contains(position.pointer) || position.alternate.contains(position.pointer) {
            return Ok(None);
        }
        // With the handler's frame elsewhere, nothing has shown that the stack has not overflowed.
        if !position.handler_frames.is_empty() && !probe::is_readable(position.pointer)? {
            return Ok(None);
        }
        // An alternate stack or a coroutine's may be a local array, with live frames below it. One
        // that has disarmed itself shows only by the handler's frame.
        let frames = Span::new(position.pointer, thread.stack().end);
        // SAFETY: the thread's live frames are readable.
        let is_nested = unsafe { self.switch_finder().switches(frames) }.any(|switch| match switch {
            Switch::Coroutine => true,
            Switch::Handler { interrupted } => !frames.contains(interrupted),
        });
        Ok(if is_nested { None } else { Some(frames) })
    }

    /// What may be live above `pointer` and in its red zone, on a stack that the thread was not born
    /// with. Not all of it need be readable.
    fn foreign_frames(&self, thread: &Thread, position: Position, pointer: usize) -> Result<Span, Unknown> {
        let lowest = pointer.saturating_sub(RED_ZONE);
        if let Some(stack) = self.known_stack(position, pointer) {
            return Ok(Span::new(lowest.max(stack.start), stack.end));
        }
        let mut frames = Span::sized(pointer, LONGEST_UNKNOWN);
        if frames.contains(thread.stated_bottom.get()) {
            frames.end = thread.stated_bottom.get();
        }
        // The pointer's own page may be the guard that a stack has overflowed into.
        let above = Span::new((pointer | (PAGE - 1)).saturating_add(1), frames.end);
        frames.end = frames.end.min(end_of_stack_memory(above)?);
        // A stack cannot continue beyond memory of ours.
        let mut first = None;
        self.without_ours(frames, |part| first = first.or(Some(part)));
        Ok(first.filter(|first| first.start == pointer).map_or(Span::EMPTY, |first| Span::new(lowest, first.end)))
    }

    /// The alternate stack, registered stack or object that holds `pointer`.
    fn known_stack(&self, position: Position, pointer: usize) -> Option<Span> {
        let registered = self.roots.stacks.iter().map(|(start, end)| Span::new(start, end));
        let object = || self.heap.map.view().object(pointer).map(|object| object.span());
        [position.alternate].into_iter().chain(registered).find(|stack| stack.contains(pointer)).or_else(object)
    }
}

/// How far into `span` a stack that reaches its start can go on.
fn end_of_stack_memory(span: Span) -> Result<usize, Unknown> {
    let near = Span::sized(span.start, LONGEST_PROBED).intersect(span);
    let readable = probe::readable_prefix(near)?;
    if readable != near || near == span {
        return Ok(readable.end);
    }
    // The kernel lists one allocation as several regions if its parts have different histories, as
    // after a fork or `mlock`.
    let mut end = span.start;
    let listed = regions::for_each(|region| {
        if region.is_writable() && region.span.contains(end) {
            end = region.span.end;
        }
    });
    if listed.is_ok() { Ok(end) } else { Ok(probe::readable_prefix(Span::new(near.end, span.end))?.end) }
}

//! The stacks of a thread: its own, and any other that it has switched to.

use super::{Scan, Source, Visit};
use crate::os::arch::{RED_ZONE, read_word};
use crate::os::memory::{self, Population};
use crate::os::procfs;
use crate::os::stack::{self, Position};
use crate::span::{PAGE, Span};
use crate::threads::Thread;

/// The most that is scanned of a stack whose end is only guessed at.
const LONGEST_UNKNOWN: usize = 256 << 20;
/// Up to this length, asking about each page is quicker than reading the list of mappings.
const LONGEST_PROBED: usize = 1 << 20;

/// The frames of a thread that is on its own stack and has nothing live below them.
pub(super) fn only_frames(thread: &Thread, position: Position) -> Option<Span> {
    let frames = Span::new(position.pointer, thread.stack().end);
    // An alternate stack or a coroutine's may be a local array, with live frames below it. One that
    // has disarmed itself shows only by the handler's frame.
    // SAFETY: the thread's live frames are readable.
    let is_nested = || unsafe {
        position.alternate.contains(position.pointer)
            || stack::holds_coroutine(frames)
            || stack::interrupted_pointers(frames).any(|pointer| !frames.contains(pointer))
    };
    (thread.stack().contains(position.pointer) && !is_nested()).then_some(frames)
}

impl Scan<'_> {
    pub(super) fn stacks(&self, thread: &Thread, visit: Visit<'_>) {
        let Some(position) = thread.position.get() else { return };
        let source = Source::Stack(thread.tid.get());
        let mut visit_frames = |frames: Span| {
            visit(source, frames);
            if position.has_fake_frames() {
                // SAFETY: every span visited here is readable.
                let words = frames.slots().map(|slot| unsafe { read_word(slot) });
                words.filter_map(|word| position.fake_frame(word)).for_each(|frame| visit(source, frame));
            }
        };
        let once_measured = || {
            thread.measure_stack();
            only_frames(thread, position)
        };
        if let Some(frames) = only_frames(thread, position).or_else(once_measured) {
            return visit_frames(frames);
        }
        let (own, population) = (thread.stack(), Population::open());
        let foreign = |pointer| (!own.contains(pointer)).then(|| self.foreign_frames(thread, position, pointer));
        let current = foreign(position.pointer).unwrap_or_default();
        // No one knows where it left its own stack, so all of that counts.
        for stack in [current, own] {
            population.visit(stack, |frames| {
                visit_frames(frames);
                // A handler on an alternate stack may have interrupted a coroutine.
                // SAFETY: a population yields readable memory.
                let pointers = unsafe { stack::interrupted_pointers(frames) };
                for mut left in pointers.filter(|&pointer| !current.contains(pointer)).filter_map(foreign) {
                    left.start = left.start.saturating_sub(RED_ZONE);
                    population.visit(left, &mut visit_frames);
                }
            });
        }
    }

    /// What may be live above `pointer`, on a stack that the thread was not born with. Not all of
    /// it need be readable.
    fn foreign_frames(&self, thread: &Thread, position: Position, pointer: usize) -> Span {
        let holds_pointer = |span: &Span| span.contains(pointer);
        let registered = || self.roots.stacks.iter().map(|(start, end)| Span::new(start, end)).find(holds_pointer);
        let object = || self.heap.map.view().object(pointer).map(|object| object.span());
        if let Some(stack) = Some(position.alternate).filter(holds_pointer).or_else(registered).or_else(object) {
            return Span::new(pointer, stack.end);
        }
        let mut frames = Span::sized(pointer, LONGEST_UNKNOWN);
        if frames.contains(thread.stated_bottom.get()) {
            frames.end = thread.stated_bottom.get();
        }
        // The pointer's own page may be the guard that a stack has overflowed into.
        let above = Span::new((pointer | (PAGE - 1)).saturating_add(1), frames.end);
        let listed = (frames.len() > LONGEST_PROBED).then(|| end_of_writable(above.start)).flatten();
        frames.end = frames.end.min(listed.unwrap_or_else(|| memory::readable_prefix(above).end));
        // A stack cannot continue beyond memory of ours.
        let mut first = None;
        self.without_ours(frames, |part| first = first.or(Some(part)));
        first.unwrap_or_default()
    }
}

/// Where the writable memory from `start` up ends. The kernel lists one allocation as several
/// regions if its parts have different histories, as after a fork or `mlock`.
fn end_of_writable(start: usize) -> Option<usize> {
    let mut end = start;
    procfs::for_each_region(|region| {
        if region.is_writable() && region.span.contains(end) {
            end = region.span.end;
        }
    })?;
    Some(end)
}

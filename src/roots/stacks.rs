//! The stacks of a thread: its own, and any other that it has switched to.

use super::{Scan, Source, Visit};
use crate::os::arch::read_word;
use crate::os::memory::{self, Population};
use crate::os::stack::{self, Position};
use crate::os::{Span, procfs};
use crate::threads::Thread;

/// The most that is scanned of a stack whose end is only guessed at.
const LONGEST_UNKNOWN: usize = 256 << 20;
/// Up to this length, asking about each page is quicker than reading the list of mappings.
const LONGEST_PROBED: usize = 1 << 20;

/// The frames of a thread that is on its own stack and has nothing live below them.
pub(super) fn only_frames(thread: &Thread, position: Position) -> Option<Span> {
    let frames = Span::new(position.pointer, thread.stack().end);
    // An alternate stack or a coroutine's may be a local array, with live frames below it.
    // SAFETY: the thread's live frames are readable.
    let is_nested = || !position.alternate.is_empty() || unsafe { stack::holds_coroutine(frames) };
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
        if let Some(frames) = only_frames(thread, position) {
            return visit_frames(frames);
        }
        if !thread.stack().contains(position.pointer) {
            self.foreign_frames(thread, position, &mut visit_frames);
        }
        // No one knows where it left its own stack.
        Population::open().visit(thread.stack(), &mut visit_frames);
    }

    /// The live part of a stack that the thread was not born with.
    fn foreign_frames(&self, thread: &Thread, position: Position, visit: &mut dyn FnMut(Span)) {
        let pointer = position.pointer;
        let holds_pointer = |span: &Span| span.contains(pointer);
        let registered = || self.roots.stacks.iter().map(|(start, end)| Span::new(start, end)).find(holds_pointer);
        let object = || self.heap.map.view().object(pointer).map(|object| object.span());
        if let Some(stack) = Some(position.alternate).filter(holds_pointer).or_else(registered).or_else(object) {
            return visit(Span::new(pointer, stack.end));
        }
        let mut frames = Span::sized(pointer, LONGEST_UNKNOWN);
        if frames.contains(thread.stated_bottom.get()) {
            frames.end = thread.stated_bottom.get();
        }
        let mut region = None;
        if frames.len() > LONGEST_PROBED {
            procfs::for_each_region(|found| region = region.or(Some(found.span).filter(holds_pointer)));
        }
        frames = region.map_or_else(|| memory::readable_prefix(frames), |region| region.intersect(frames));
        // A stack cannot continue beyond memory of ours.
        let mut first = None;
        self.without_ours(frames, |part| first = first.or(Some(part)));
        Population::open().visit(first.unwrap_or_default(), visit);
    }
}

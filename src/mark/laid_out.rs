//! Marking through objects that have a [layout](super::layout).
//!
//! Their worklist entries are spans with a sort added to the end, which is otherwise a whole granule.
//! A cell is always one entry, whose trailer is found with no look-up. A large object goes in parts,
//! so that markers share it, and a write to one page costs the scan of one page.

use super::batch::Gatherer;
use super::layout::Layout;
use super::marker::Marker;
use super::rules::Rule;
use super::tracer::Tracer;
use crate::heap::{GRANULE, Object, View, entry};
use crate::span::Span;

pub(super) fn is_cell(gray: Span) -> bool {
    gray.end % GRANULE == entry::LAID_OUT_CELL
}

pub(super) fn is_part(gray: Span) -> bool {
    gray.end % GRANULE == entry::LAID_OUT_PART
}

/// The memory that an entry stands for.
#[inline(always)]
pub(super) fn memory_of(gray: Span) -> Span {
    Span::new(gray.start, gray.end & !(GRANULE - 1))
}

/// The entry for all of an object.
pub(super) fn entry_for(object: Object) -> Span {
    let sort = if object.block.is_large() { entry::LAID_OUT_PART } else { entry::LAID_OUT_CELL };
    Span::new(object.start(), object.span().end + sort)
}

/// The entry for a large object whose `pages` have been written.
pub(super) fn entry_for_written(object: Object, pages: Span) -> Span {
    // SAFETY: its kind has a layout.
    let layout = unsafe { Layout::of(object.span()) };
    if layout.is_some_and(|(layout, _)| layout.has_length_in(object.start(), pages)) {
        return entry_for(object);
    }
    let part = object.span().intersect(pages);
    Span::new(part.start, part.end + entry::LAID_OUT_PART)
}

/// Visits the slots and the pointers of a cell's entry, or of any whole object's.
#[inline(always)]
fn for_each_in_whole(gray: Span, visit: impl FnMut(usize, usize)) {
    // SAFETY: no block is released during marking, so whatever is in the cell now has a layout too.
    unsafe {
        if let Some((layout, payload)) = Layout::of(memory_of(gray)) {
            layout.for_each(payload, visit);
        }
    }
}

/// The same for an entry of either sort.
#[inline(always)]
fn for_each_in_part(view: View, gray: Span, visit: impl FnMut(usize, usize)) {
    // It may have been freed since, if the program is running.
    let Some(object) = view.object(gray.start) else { return };
    // SAFETY: as for a whole one.
    unsafe {
        if let Some((layout, payload)) = Layout::of(object.span()) {
            layout.for_each_in(payload, memory_of(gray), visit);
        }
    }
}

/// Reports the pointers of an object that has a layout.
pub(super) fn trace(object: Object, tracer: &mut dyn Tracer) {
    for_each_in_whole(entry_for(object), |slot, pointer| {
        if pointer != 0 {
            tracer.edge(slot, pointer, Rule::Exact);
        }
    });
}

impl Gatherer<'_> {
    /// Takes up to `most` cells off the worklist, and says how many entries and how many bytes that was.
    #[inline(never)]
    pub(super) fn take_laid_out_cells(&mut self, most: usize) -> (usize, usize) {
        self.fill(Rule::Exact, |filler| {
            let mut entries = 0;
            let mut bytes = 0;
            while entries < most
                && let Some(gray) = filler.pop_gray_if(is_cell)
            {
                for_each_in_whole(gray, |_, pointer| filler.add(pointer));
                entries += 1;
                bytes += memory_of(gray).len();
            }
            (entries, bytes)
        })
    }

    #[inline(never)]
    pub(super) fn add_laid_out_part(&mut self, gray: Span) {
        let view = self.marker().map.view();
        self.fill(Rule::Exact, |filler| for_each_in_part(view, gray, |_, pointer| filler.add(pointer)));
    }
}

impl Marker {
    /// Follows a list of cells with layouts for about `budget` bytes, for as long as `is_narrow`
    /// says that the worklist is too short for a batch. Returns how many bytes.
    #[inline(always)]
    pub(super) fn follow_laid_out_cells(&mut self, budget: usize, is_narrow: impl Fn(&[Span]) -> bool) -> usize {
        let view = self.map.view();
        let mut scanned = 0;
        while scanned < budget
            && is_narrow(&self.gray)
            && let Some(gray) = self.gray.last().copied().filter(|&gray| is_cell(gray))
        {
            self.gray.pop();
            for_each_in_whole(gray, |_, pointer| {
                // SAFETY: marking is under way.
                if let Some(object) = unsafe { view.white_object(pointer) }
                    && let Some(entry) = self.found.shade(object, pointer, Rule::Exact)
                {
                    self.push(entry);
                }
            });
            scanned += memory_of(gray).len();
        }
        scanned
    }

    /// Scans an entry of either sort a pointer at a time.
    pub(super) fn scan_laid_out_slowly(&mut self, gray: Span) {
        for_each_in_part(self.map.view(), gray, |slot, pointer| self.edge(slot, pointer, Rule::Exact));
    }
}

//! The loop where a collection spends its time: taking gray memory and marking what it points to.

use super::marker::{Deferred, Findings, Marker, Watch};
use super::rules::{self, Rule};
use super::tracer::{Tracer, trace_custom};
use crate::heap::{Object, View, flag};
use crate::os::arch::{prefetch, read_word};
use crate::os::vector::{FILTER_WORDS, words_in_range};
use crate::span::{Span, WORD};

/// How many entries wait between their prefetch and their scan.
const DEPTH: usize = 32;
/// From this length on, memory goes through the vector filter.
const LONG: usize = FILTER_WORDS * WORD;
/// The most that is scanned in one step. The rest goes back on the worklist, where it can be stolen.
const STEP: usize = 512 * WORD;
/// What a custom object is charged against a budget.
const CUSTOM_COST: usize = 128;

/// Visits each word of `span` that lies in `low..low + len`.
///
/// # Safety
/// The span must be aligned and readable.
#[inline(always)]
pub(super) unsafe fn for_each_candidate(span: Span, low: usize, len: usize, mut visit: impl FnMut(usize)) {
    for part in span.chunks(LONG) {
        // The processor's own prefetching stops at the end of each page.
        (0..LONG).step_by(64).for_each(|line| prefetch(part.start.wrapping_add(STEP / 2 + line)));
        // SAFETY: the caller's promise. `visit` looks at each word again, so it may change.
        unsafe {
            let mut hits =
                if part.len() == LONG { words_in_range(part.start, low, len) } else { (1 << (part.len() / WORD)) - 1 };
            while hits != 0 {
                visit(read_word(part.start + hits.trailing_zeros() as usize * WORD));
                hits &= hits - 1;
            }
        }
    }
}

#[inline(never)]
fn shade_rare(found: &mut Findings, object: Object, word: usize) -> Option<Span> {
    found.shade(object, word, Rule::Stored)
}

/// Marks what a stored word points to, and pushes it at `top` if it needs scanning.
///
/// # Safety
/// Marking must be under way, and there must be room at `top`.
#[inline(always)]
unsafe fn visit<const INTERIOR: bool>(view: View, found: &mut Findings, top: &mut *mut Span, word: usize) {
    // SAFETY: the caller's promise.
    let Some(object) = (unsafe { view.white_object(word) }) else { return };
    let flags = object.block.flags();
    let gray = if flags & (flag::LARGE | flag::SPECIAL | flag::AWAITED) == 0 {
        let span = object.span();
        if !INTERIOR && !rules::is_displacement(word - span.start) {
            return;
        }
        object.mark_cell();
        found.marked.add(object);
        (flags & flag::LEAF == 0).then_some(span)
    } else {
        shade_rare(found, object, word)
    };
    if let Some(gray) = gray {
        // SAFETY: the caller's promise.
        unsafe {
            top.write(gray);
            *top = top.add(1);
        }
    }
}

impl Marker {
    /// Scans about `budget` bytes of gray memory, or all there is, and returns how many.
    pub fn work(&mut self, budget: usize) -> usize {
        if self.gray.is_empty() {
            0
        } else if self.found.watch != Watch::default() {
            self.work_watched(budget)
        } else if rules::allows_interior_pointers() {
            self.work_fast::<true>(budget)
        } else {
            self.work_fast::<false>(budget)
        }
    }

    pub fn has_work(&self) -> bool {
        !self.gray.is_empty()
    }

    #[inline(never)]
    fn work_fast<const INTERIOR: bool>(&mut self, budget: usize) -> usize {
        /// Enough for a short object's children, and for the queue when the budget runs out.
        const ROOM: usize = FILTER_WORDS + DEPTH;
        let view = self.map.view();
        let (mut queue, mut head, mut tail, mut scanned) = ([Span::EMPTY; DEPTH], 0, 0, 0);
        let (mut bottom, mut top, mut limit) = self.gray.raw_stack();
        // SAFETY: `top` stays within the worklist, by the check against `ROOM`, and the worklist
        // is brought up to date around every other use of it. Gray memory is in the heap.
        unsafe {
            while scanned < budget {
                // A list has one gray object at a time, and the queue would only delay it.
                let Span { start: mut slot, end } = if head == tail && top == bottom.wrapping_add(1) {
                    top = bottom;
                    *top
                } else {
                    while tail - head < DEPTH && top != bottom {
                        top = top.sub(1);
                        prefetch((*top).start);
                        queue[tail % DEPTH] = *top;
                        tail += 1;
                    }
                    if head == tail {
                        break;
                    }
                    head += 1;
                    queue[(head - 1) % DEPTH]
                };
                let len = end.wrapping_sub(slot);
                if len >= LONG || top.wrapping_add(ROOM) > limit {
                    self.gray.set_top(top);
                    scanned += self.step::<INTERIOR>(Span::new(slot, end), view);
                    (bottom, top, limit) = self.gray.raw_stack();
                    continue;
                }
                scanned += len;
                while slot < end {
                    // Objects are whole granules, so they have an even number of words.
                    visit::<INTERIOR>(view, &mut self.found, &mut top, read_word(slot));
                    visit::<INTERIOR>(view, &mut self.found, &mut top, read_word(slot + WORD));
                    slot += 2 * WORD;
                }
            }
            self.gray.set_top(top);
        }
        (head..tail).rev().for_each(|index| self.push(queue[index % DEPTH]));
        scanned
    }

    /// Scans the start of any entry, and returns its cost.
    #[inline(never)]
    fn step<const INTERIOR: bool>(&mut self, gray: Span, view: View) -> usize {
        let Some(part) = self.first_part(gray) else { return CUSTOM_COST };
        self.make_room(STEP / WORD);
        let (_, mut top, _) = self.gray.raw_stack();
        // SAFETY: there is room for an entry from each word, and gray memory is in the heap.
        unsafe {
            for_each_candidate(part, view.low, view.len, |word| {
                visit::<INTERIOR>(view, &mut self.found, &mut top, word)
            });
            self.gray.set_top(top);
        }
        part.len()
    }

    /// Returns the part of an entry to scan now, and puts the rest back. Traces a custom object.
    #[inline]
    fn first_part(&mut self, mut gray: Span) -> Option<Span> {
        if gray.end == 0 {
            let object = self.map.view().object(gray.start)?;
            if trace_custom(object, self, false) {
                self.found.log("blacken", object);
            } else {
                self.found.defer(Deferred::Trace(gray.start));
            }
            return None;
        }
        // Halving leaves long pieces deep in the worklist, where thieves take from.
        while gray.len() > STEP {
            let middle = gray.start + (gray.len() / 2).next_multiple_of(STEP);
            self.push(Span::new(middle, gray.end));
            gray.end = middle;
        }
        Some(gray)
    }

    fn work_watched(&mut self, budget: usize) -> usize {
        let mut scanned = 0;
        while let Some(gray) = (scanned < budget).then(|| self.gray.pop()).flatten() {
            let Some(part) = self.first_part(gray) else {
                scanned += CUSTOM_COST;
                continue;
            };
            // SAFETY: gray memory is in the heap.
            unsafe { self.words(part, Rule::Stored) };
            if self.found.watch.logs {
                let finished = self.map.view().object(part.start).filter(|object| object.span().end == part.end);
                finished.inspect(|&object| self.found.log("blacken", object));
            }
            scanned += part.len();
        }
        scanned
    }
}

//! Ranges of addresses, and the units that they are measured in.

use crate::variant::VARIANT;

/// The size of a page on both targets.
pub const PAGE: usize = 4096;
/// The size of a pointer.
pub const WORD: usize = size_of::<usize>();
/// Pointers are looked for at the multiples of this.
pub const POINTER_ALIGNMENT: usize = if VARIANT.sees_packed_pointers { 4 } else { WORD };
/// Whether a pointer may lie across two aligned words.
pub const POINTERS_STRADDLE: bool = POINTER_ALIGNMENT < WORD;

/// The addresses `start..end`. Empty when `start >= end`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub const EMPTY: Span = Span::new(0, 0);

    pub const fn new(start: usize, end: usize) -> Span {
        Span { start, end }
    }

    pub const fn sized(start: usize, bytes: usize) -> Span {
        Span::new(start, start.saturating_add(bytes))
    }

    /// The memory that `value` occupies.
    pub fn of<T>(value: &T) -> Span {
        Span::sized(core::ptr::from_ref(value) as usize, size_of::<T>())
    }

    pub const fn len(self) -> usize {
        self.end.saturating_sub(self.start)
    }

    pub const fn is_empty(self) -> bool {
        self.start >= self.end
    }

    pub const fn contains(self, address: usize) -> bool {
        self.start <= address && address < self.end
    }

    pub fn intersect(self, other: Span) -> Span {
        Span::new(self.start.max(other.start), self.end.min(other.end))
    }

    pub fn overlaps(self, other: Span) -> bool {
        !self.intersect(other).is_empty()
    }

    /// The smallest span that covers both.
    pub fn hull(self, other: Span) -> Span {
        if self.is_empty() {
            return other;
        }
        Span::new(self.start.min(other.start), self.end.max(other.end))
    }

    /// The aligned words that lie wholly inside.
    pub const fn whole_words(self) -> Span {
        Span::new(self.start.saturating_add(WORD - 1) & !(WORD - 1), self.end & !(WORD - 1))
    }

    /// The pages that it touches.
    pub const fn outer_pages(self) -> Span {
        Span::new(self.start & !(PAGE - 1), self.end.saturating_add(PAGE - 1) & !(PAGE - 1))
    }

    /// The address of each aligned word inside.
    pub fn slots(self) -> impl Iterator<Item = usize> {
        let words = self.whole_words();
        (words.start..words.end).step_by(WORD)
    }

    /// The address of each word inside that may be a pointer.
    pub fn pointer_slots(self) -> impl Iterator<Item = usize> {
        let first = self.start.saturating_add(POINTER_ALIGNMENT - 1) & !(POINTER_ALIGNMENT - 1);
        (first..self.end.saturating_sub(WORD - 1)).step_by(POINTER_ALIGNMENT)
    }

    /// Consecutive pieces of at most `bytes`.
    pub fn chunks(self, bytes: usize) -> impl Iterator<Item = Span> {
        (self.start..self.end).step_by(bytes).map(move |start| Span::sized(start, bytes).intersect(self))
    }

    /// Visits what is left after removing holes. `first_hole` gives the lowest hole that
    /// overlaps its argument.
    pub fn without(mut self, first_hole: impl Fn(Span) -> Option<Span>, mut visit: impl FnMut(Span)) {
        while !self.is_empty() {
            let Some(hole) = first_hole(self) else { return visit(self) };
            if hole.start > self.start {
                visit(Span::new(self.start, hole.start));
            }
            self.start = hole.end;
        }
    }

    /// The lowest of `spans` that overlaps this one.
    pub fn first_overlap(self, spans: impl IntoIterator<Item = Span>) -> Option<Span> {
        spans.into_iter().filter(|span| span.overlaps(self)).min_by_key(|span| span.start)
    }
}

/// Joins spans that follow one another into runs, and passes each run on when it ends.
pub struct Runs<F: FnMut(Span)> {
    current: Span,
    visit: F,
}

impl<F: FnMut(Span)> Runs<F> {
    pub fn new(visit: F) -> Runs<F> {
        Runs { current: Span::EMPTY, visit }
    }

    pub fn add(&mut self, span: Span) {
        if self.current.end != span.start {
            self.finish();
            self.current.start = span.start;
        }
        self.current.end = span.end;
    }

    /// Passes on the last run.
    pub fn finish(&mut self) {
        let run = core::mem::take(&mut self.current);
        if !run.is_empty() {
            (self.visit)(run);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_adjacent_spans_are_joined() {
        let mut found = Vec::new();
        let mut runs = Runs::new(|run| found.push(run));
        for (start, end) in [(10, 20), (20, 30), (40, 50)] {
            runs.add(Span::new(start, end));
        }
        runs.finish();
        assert_eq!(found, [Span::new(10, 30), Span::new(40, 50)]);
    }

    #[test]
    fn holes_are_removed_in_address_order() {
        let holes = [Span::new(70, 200), Span::new(0, 20), Span::new(40, 50)];
        let mut left = Vec::new();
        Span::new(10, 100).without(|span| span.first_overlap(holes), |span| left.push(span));
        assert_eq!(left, [Span::new(20, 40), Span::new(50, 70)]);
    }

    #[test]
    fn slots_skip_partial_words() {
        let slots: Vec<_> = Span::new(1, 3 * WORD + 1).slots().collect();
        assert_eq!(slots, [WORD, 2 * WORD]);
    }

    #[test]
    fn the_last_pointer_slot_ends_with_the_span() {
        let slots: Vec<_> = Span::new(1, 3 * WORD).pointer_slots().collect();
        assert_eq!(slots.first(), Some(&POINTER_ALIGNMENT));
        assert_eq!(slots.last(), Some(&(2 * WORD)));
    }
}

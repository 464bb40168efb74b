//! A batch of candidate words, and marking the objects that they point to.
//!
//! On a real heap, whether a word points to a white object cannot be predicted, and finding out takes
//! several loads that each miss the cache. So no step branches on it. Each takes the whole batch, and
//! leaves a list for the next: words in range, their blocks, the cells that they point to, then gray memory.

use core::hint::select_unpredictable;
use core::sync::atomic::AtomicU8;

use super::boxing::Boxing;
use super::marker::{Findings, Marker};
use super::rules::{self, Rule};
use super::tracer::Tracer;
use crate::containers::Buffer;
use crate::heap::{BlockInfo, GRANULE, Target, View, flag};
use crate::os::OutOfMemory;
use crate::os::arch::prefetch;
use crate::os::filter::{self, Filter, read_slot};
use crate::span::{POINTER_ALIGNMENT, POINTERS_STRADDLE, Span, WORD};

/// A batch is marked once it has this many words. That keeps the memory system busy, and most of
/// the batch in the first-level cache.
const ENOUGH: usize = 768;
/// The most words that a batch can have.
pub(super) const MOST: usize = ENOUGH + filter::MOST_WORDS;

/// Its memory is a marker's own, so that the words are no roots.
pub(super) struct Batch {
    /// Words from objects, and words that a layout says are pointers.
    conservative: Buffer<usize>,
    exact: Buffer<usize>,
    blocks: Buffer<&'static BlockInfo>,
    targets: Buffer<Target>,
}

impl Batch {
    pub const fn new() -> Batch {
        Batch { conservative: Buffer::new(), exact: Buffer::new(), blocks: Buffer::new(), targets: Buffer::new() }
    }

    #[inline(always)]
    fn words(&mut self, rule: Rule) -> &mut Buffer<usize> {
        if rule == Rule::Exact { &mut self.exact } else { &mut self.conservative }
    }

    /// Call while it is empty.
    pub fn equip(&mut self) -> Result<(), OutOfMemory> {
        self.conservative.reserve(MOST + filter::SLACK)?;
        self.exact.reserve(ENOUGH)?;
        self.blocks.reserve(MOST)?;
        self.targets.reserve(MOST)
    }
}

/// A marker that is filling its batch. Objects are marked when that is full, and by [`Gatherer::finish`].
pub struct Gatherer<'a> {
    marker: &'a mut Marker,
    filter: Filter,
    /// How the words that are not exact were found.
    rule: Rule,
}

impl<'a> Gatherer<'a> {
    pub(super) fn new(marker: &'a mut Marker, rule: Rule) -> Gatherer<'a> {
        Gatherer { filter: Filter::new(marker.map.suspects()), marker, rule }
    }

    #[inline(always)]
    pub(super) fn marker(&mut self) -> &mut Marker {
        self.marker
    }

    #[inline(always)]
    pub(super) fn is_full(&self) -> bool {
        self.marker.batch.conservative.len() >= ENOUGH
    }

    /// Takes the words of up to `most` entries off the worklist, as long as they are short and plain and
    /// the batch is not full. Says how many entries and how many bytes that was.
    #[inline]
    pub(super) fn take_gray(&mut self, most: usize) -> (usize, usize) {
        let Marker { gray, batch, .. } = self.marker;
        let first = gray.len().saturating_sub(most);
        let (bottom, top, _) = batch.conservative.raw_stack();
        // SAFETY: gray memory is whole granules of the heap, and the batch has room for `MOST` and the slack.
        let progress = unsafe { self.filter.copy_from_last(&gray[first..], top, bottom.add(ENOUGH)) };
        // SAFETY: the filter has filled the batch that far.
        unsafe { batch.conservative.set_top(progress.end) };
        let entries = gray.len() - first - progress.left;
        gray.truncate(first + progress.left);
        (entries, progress.bytes)
    }

    /// As [`Gatherer::take_gray`], in a program that boxes its pointers.
    #[inline(never)]
    pub(super) fn take_boxed_gray(&mut self, most: usize, boxing: Boxing) -> (usize, usize) {
        self.fill(self.rule, |filler| {
            let mut entries = 0;
            let mut bytes = 0;
            while entries < most
                && bytes < filter::LONGEST
                && let Some(gray) = filler.pop_gray_if(|gray| gray.end & 1 == 0 && gray.len() <= filter::LONGEST)
            {
                // SAFETY: gray memory is in the heap.
                unsafe { filler.add_boxed(gray, boxing) };
                entries += 1;
                bytes += gray.len();
            }
            (entries, bytes)
        })
    }

    /// # Safety
    /// The span must be readable.
    #[inline(never)]
    unsafe fn add_boxed_words(&mut self, span: Span, rule: Rule, boxing: Boxing) {
        // SAFETY: the caller's promise.
        self.fill(rule, |filler| unsafe { filler.add_boxed(span, boxing) });
    }

    /// Has `work` add any number of words that were found by `rule`, which is exact or the gatherer's own.
    #[inline(always)]
    pub(super) fn fill<T>(&mut self, rule: Rule, work: impl FnOnce(&mut Filler<'_, 'a>) -> T) -> T {
        let (bottom, top, _) = self.marker.batch.words(rule).raw_stack();
        let mut filler = Filler { top, full: bottom.wrapping_add(ENOUGH), filter: self.filter, rule, gatherer: self };
        let result = work(&mut filler);
        let top = filler.top;
        // SAFETY: the filler has written that far.
        unsafe { self.marker.batch.words(rule).set_top(top) };
        result
    }

    /// Marks the batch, whose list for `rule` ends at `top`, and returns the start of that list.
    ///
    /// # Safety
    /// The list must be filled that far.
    #[cold]
    unsafe fn finish_at(&mut self, rule: Rule, top: *mut usize) -> *mut usize {
        // SAFETY: the caller's promise.
        unsafe { self.marker.batch.words(rule).set_top(top) };
        self.finish();
        self.marker.batch.words(rule).raw_stack().1
    }

    /// Marks what the batch points to, and empties it.
    #[inline(never)]
    pub(super) fn finish(&mut self) {
        let marker = &mut *self.marker;
        if !marker.batch.conservative.is_empty() {
            marker.map.note_false_pointers(&marker.batch.conservative);
            if self.rule == Rule::Stored && !rules::allows_interior_pointers() {
                marker.find_targets::<false>(self.rule);
            } else {
                marker.find_targets::<true>(self.rule);
            }
            marker.mark_targets();
        }
        if !marker.batch.exact.is_empty() {
            marker.find_targets::<true>(Rule::Exact);
            marker.mark_targets();
        }
    }
}

/// A gatherer whose list's end is in a register, for a loop that adds a word at a time.
pub(super) struct Filler<'g, 'a> {
    gatherer: &'g mut Gatherer<'a>,
    rule: Rule,
    filter: Filter,
    top: *mut usize,
    full: *mut usize,
}

impl Filler<'_, '_> {
    #[inline(always)]
    pub fn add(&mut self, word: usize) {
        // SAFETY: the list is filled up to `top`, and has room up to `full`.
        unsafe {
            if self.top >= self.full {
                self.top = self.gatherer.finish_at(self.rule, self.top);
            }
            self.top.write(word);
            self.top = self.top.add(usize::from(self.filter.keeps(word)));
        }
    }

    /// Adds each word of `span`, as it is and unboxed.
    ///
    /// # Safety
    /// The span must be readable.
    #[inline(always)]
    pub unsafe fn add_boxed(&mut self, span: Span, boxing: Boxing) {
        for slot in span.pointer_slots() {
            // SAFETY: the caller's promise.
            let word = unsafe { read_slot(slot) };
            self.add(word);
            self.add(boxing.unbox(word));
        }
    }

    #[inline(always)]
    pub fn pop_gray_if(&mut self, is_wanted: impl Fn(Span) -> bool) -> Option<Span> {
        /// Each entry takes too many instructions for the processor to reach the next ones' loads by itself.
        const AHEAD: usize = 16;
        let gray = &mut self.gatherer.marker.gray;
        if let Some(later) = gray.get(gray.len().wrapping_sub(AHEAD)) {
            prefetch(later.start);
            prefetch(later.end - GRANULE);
        }
        if is_wanted(*gray.last()?) { gray.pop() } else { None }
    }
}

impl Tracer for Gatherer<'_> {
    /// Any rule but [`Rule::Exact`] counts as the one that the gatherer was made with.
    #[inline(always)]
    fn edge(&mut self, _: usize, word: usize, rule: Rule) {
        if self.is_full() || self.marker.batch.exact.len() >= ENOUGH {
            self.finish();
        }
        let words = self.marker.batch.words(rule);
        let (_, top, _) = words.raw_stack();
        // SAFETY: neither list is full.
        unsafe {
            top.write(word);
            words.set_top(top.add(usize::from(self.filter.keeps(word))));
        }
    }

    #[inline]
    unsafe fn words(&mut self, span: Span, rule: Rule) {
        if let Some(boxing) = Boxing::in_use() {
            // SAFETY: the caller's promise.
            return unsafe { self.add_boxed_words(span, rule, boxing) };
        }
        let aligned = span.whole_words();
        if aligned.len() <= 4 * WORD || rule == Rule::Exact {
            for slot in span.pointer_slots() {
                // SAFETY: the caller's promise.
                self.edge(slot, unsafe { read_slot(slot) }, rule);
            }
            return;
        }
        if POINTERS_STRADDLE {
            // The filter takes each part by itself, and so misses a word across the end of one.
            let seams = aligned.chunks(filter::LONGEST).map(|part| part.start).chain([aligned.end]);
            for slot in seams.map(|seam| seam - POINTER_ALIGNMENT) {
                if span.start <= slot && slot + WORD <= span.end {
                    // SAFETY: the caller's promise.
                    self.edge(slot, unsafe { read_slot(slot) }, rule);
                }
            }
        }
        for part in aligned.chunks(filter::LONGEST) {
            if self.is_full() {
                self.finish();
            }
            let words = &mut self.marker.batch.conservative;
            let (bottom, top, _) = words.raw_stack();
            // SAFETY: the caller's promise, and the batch has room for `MOST` and the slack.
            unsafe { words.set_top(self.filter.copy_from_last(&[part], top, bottom.add(ENOUGH)).end) };
        }
    }
}

impl Marker {
    /// Turns the words that were found by `rule` into targets, and marks the rare objects on the way.
    /// `ANY_OFFSET` says that a pointer counts wherever in its object it points.
    #[inline(never)]
    fn find_targets<const ANY_OFFSET: bool>(&mut self, rule: Rule) {
        self.make_room(MOST);
        let Marker { gray, batch, found, map, .. } = self;
        let words = if rule == Rule::Exact { &mut batch.exact } else { &mut batch.conservative };
        let view = map.view();
        let always_rare = if found.is_counting { flag::LARGE } else { 0 };
        let (blocks, _, _) = batch.blocks.raw_stack();
        let (mut top, _, _) = batch.targets.raw_stack();
        // SAFETY: the words have passed the filter, marking is under way, and there is room for all of them.
        unsafe {
            for (index, &word) in words.iter().enumerate() {
                let block = view.block_of_suspect(word);
                prefetch(core::ptr::from_ref(block) as usize);
                blocks.add(index).write(block);
            }
            for (index, &word) in words.iter().enumerate() {
                let block = blocks.add(index).read();
                if (block.flags() | always_rare) & (flag::LARGE | flag::DEFERRED | flag::AWAITED) != 0 {
                    shade_rare(view, word, rule, found, gray);
                    continue;
                }
                let target = Target::new(block, word);
                if ANY_OFFSET || rules::is_displacement(word.wrapping_sub(target.gray.start)) {
                    top.write(target);
                    top = top.add(1);
                }
            }
            batch.targets.set_top(top);
        }
        words.clear();
    }

    /// Marks the white targets, and puts those that have pointers on the worklist.
    #[inline(never)]
    fn mark_targets(&mut self) {
        let scratch = AtomicU8::new(0);
        let (_, mut top, _) = self.gray.raw_stack();
        // SAFETY: `find_targets` has made room for an entry from each word.
        unsafe {
            // Backwards, so that the first word's object is scanned first.
            for &target in self.batch.targets.iter().rev() {
                let is_gray = target.mark(&scratch) & (target.gray.start != target.gray.end);
                prefetch(select_unpredictable(is_gray, target.gray.start, top as usize));
                top.write(target.gray);
                top = top.add(usize::from(is_gray));
            }
            self.gray.set_top(top);
        }
    }
}

#[inline(never)]
fn shade_rare(view: View, word: usize, rule: Rule, found: &mut Findings, gray: &mut Buffer<Span>) {
    // SAFETY: marking is under way.
    if let Some(object) = unsafe { view.white_object(word) }
        && let Some(entry) = found.shade(object, word, rule)
    {
        gray.push(entry).expect("there is room for an entry from each word");
    }
}

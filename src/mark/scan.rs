//! The loop where a collection spends its time: taking gray memory and marking what it points to.
//!
//! Gray memory goes through a [batch](super::batch) at a time. A list has too little that is gray at
//! once to fill one, so it is followed word by word.

use super::batch::Gatherer;
use super::boxing::Boxing;
use super::laid_out::{self, memory_of};
use super::marker::{Deferred, Marker, OVERLAP, Watch};
use super::rescan;
use super::rules::{self, Rule};
use super::tracer::{ProgramCode, Tracer, described_scanner};
use crate::heap::{GRANULE, View, entry, flag};
use crate::os::arch::{prefetch, read_word};
use crate::os::filter::{LONGEST, read_slot};
use crate::span::{POINTER_ALIGNMENT, POINTERS_STRADDLE, Span, WORD};

/// The most entries of the worklist that go into one batch.
const BATCH_ENTRIES: usize = 384;
/// With no more entries than this, of no more than so many bytes, a batch is not worth starting.
const NARROW: usize = 2;
const SHORT: usize = 8 * WORD;

/// Whether an entry can be split, and has to be.
fn is_too_long(gray: Span) -> bool {
    memory_of(gray).len() > LONGEST && (gray.end & 1 == 0 || laid_out::is_part(gray))
}

fn is_narrow(gray: &[Span]) -> bool {
    gray.len() <= NARROW && gray.last().is_some_and(|&last| memory_of(last).len() <= SHORT)
}

impl Marker {
    /// Scans about `budget` bytes of gray memory, or all there is, and returns how many.
    pub fn work(&mut self, budget: usize) -> usize {
        let mut scanned = 0;
        while scanned < budget && self.has_work() {
            if self.gray.last().is_some_and(|&gray| rescan::is_entry(gray)) {
                scanned += self.regray_from_last();
                continue;
            }
            if self.found.watch != Watch::default() {
                scanned += self.scan_watched();
                continue;
            }
            scanned += match self.gray.last() {
                Some(&gray) if laid_out::is_cell(gray) => self.scan_narrow_laid_out(budget - scanned),
                _ if Boxing::in_use().is_some() => self.scan_narrow_boxed(budget - scanned),
                _ => self.scan_narrow(budget - scanned),
            };
            if self.has_work() {
                scanned += self.scan_batch();
            }
        }
        scanned
    }

    pub fn has_work(&self) -> bool {
        !self.gray.is_empty()
    }

    fn scan_batch(&mut self) -> usize {
        let mut gatherer = Gatherer::new(self, Rule::Stored);
        let mut entries = 0;
        let mut scanned = 0;
        while entries < BATCH_ENTRIES && !gatherer.is_full() && scanned < 4 * LONGEST {
            let Some(&gray) = gatherer.marker().gray.last() else { break };
            if gray.end % GRANULE == entry::CUSTOM {
                gatherer.marker().gray.pop();
                prefetch_described(&gatherer.marker().gray);
                scanned += scan_described(gray.start, &mut gatherer);
                entries += 1;
            } else if rescan::is_entry(gray) {
                break;
            } else if is_too_long(gray) {
                gatherer.marker().split_last();
            } else if laid_out::is_part(gray) {
                gatherer.marker().gray.pop();
                gatherer.add_laid_out_part(gray);
                scanned += memory_of(gray).len();
                entries += 1;
            } else {
                let most = BATCH_ENTRIES - entries;
                let (taken, bytes) = match Boxing::in_use() {
                    _ if laid_out::is_cell(gray) => gatherer.take_laid_out_cells(most),
                    Some(boxing) => gatherer.take_boxed_gray(most, boxing),
                    None => gatherer.take_gray(most),
                };
                entries += taken;
                scanned += bytes;
            }
        }
        gatherer.finish();
        scanned
    }

    /// Cuts the last entry into pieces, of which the last is short enough to scan. Halving leaves the
    /// long pieces deep in the worklist, where other markers steal from.
    fn split_last(&mut self) {
        let Some(mut gray) = self.gray.pop() else { return };
        while is_too_long(gray) {
            let middle = gray.start + (memory_of(gray).len() / 2).next_multiple_of(LONGEST);
            self.push(Span::new(middle - OVERLAP, gray.end));
            gray.end = middle + gray.end % GRANULE;
        }
        self.push(gray);
    }

    /// Scans short entries one by one, while there are few.
    #[inline(never)]
    fn scan_narrow(&mut self, budget: usize) -> usize {
        let view = self.map.view();
        let allows_interior = rules::allows_interior_pointers();
        let (bottom, mut top, _) = self.gray.raw_stack();
        let mut scanned = 0;
        // SAFETY: a worklist has room for many more than a few entries and their children. Gray memory is
        // whole granules of the heap, so it has an even number of words.
        unsafe {
            while top != bottom && top <= bottom.add(NARROW) && scanned < budget {
                let Span { start: mut slot, end } = *top.sub(1);
                if end - slot > SHORT || end & 1 != 0 {
                    break;
                }
                top = top.sub(1);
                scanned += end - slot;
                if POINTERS_STRADDLE {
                    for straddling in (slot + POINTER_ALIGNMENT..end - WORD).step_by(WORD) {
                        if let Some(gray) = self.shade_word(view, read_slot(straddling), allows_interior) {
                            top.write(gray);
                            top = top.add(1);
                        }
                    }
                }
                while slot < end {
                    for word in [read_word(slot), read_word(slot + WORD)] {
                        if let Some(gray) = self.shade_word(view, word, allows_interior) {
                            top.write(gray);
                            top = top.add(1);
                        }
                    }
                    slot += 2 * WORD;
                }
            }
            self.gray.set_top(top);
        }
        scanned
    }

    #[inline(never)]
    fn scan_narrow_laid_out(&mut self, budget: usize) -> usize {
        self.follow_laid_out_cells(budget, is_narrow)
    }

    #[inline(never)]
    fn scan_narrow_boxed(&mut self, budget: usize) -> usize {
        let mut scanned = 0;
        while scanned < budget
            && is_narrow(&self.gray)
            && let Some(gray) = self.gray.last().copied().filter(|gray| gray.end & 1 == 0)
        {
            self.gray.pop();
            for slot in gray.pointer_slots() {
                // SAFETY: gray memory is in the heap.
                self.word(slot, unsafe { read_slot(slot) }, Rule::Stored);
            }
            scanned += gray.len();
        }
        scanned
    }

    /// Marks what a stored word points to, and returns its entry for the worklist if it needs one.
    #[inline(always)]
    fn shade_word(&mut self, view: View, word: usize, allows_interior: bool) -> Option<Span> {
        // SAFETY: marking is under way.
        let Some(object) = (unsafe { view.white_object(word) }) else {
            if WORD == 4 {
                self.map.note_false_pointers(&[word]);
            }
            return None;
        };
        let flags = object.block.flags();
        if flags & (flag::LARGE | flag::SPECIAL | flag::AWAITED) != 0 {
            return self.found.shade_rare(object, word, Rule::Stored);
        }
        let span = object.span();
        if !allows_interior && !rules::is_displacement(word - span.start) {
            return None;
        }
        object.mark_cell();
        self.found.marked.add(object);
        (flags & flag::LEAF == 0).then_some(span)
    }

    /// Scans one entry, a word at a time, so that each object can be logged or checked.
    fn scan_watched(&mut self) -> usize {
        self.split_last();
        let Some(gray) = self.gray.pop() else { return 0 };
        let object = self.map.view().object(gray.start);
        if gray.end % GRANULE != entry::CUSTOM {
            if gray.end & 1 == 0 {
                // SAFETY: gray memory is in the heap.
                unsafe { self.words(gray, Rule::Stored) };
            } else {
                self.scan_laid_out_slowly(gray);
            }
            let gray = memory_of(gray);
            if let Some(finished) = object.filter(|object| object.span().end == gray.end) {
                self.log("blacken", finished);
            }
            return gray.len();
        }
        let Some(object) = object else { return 0 };
        if (described_scanner().for_tracer)(object, self, ProgramCode::Forbidden) {
            self.log("blacken", object);
        } else {
            self.found.defer(Deferred::Trace(gray.start));
        }
        object.block.size()
    }
}

/// Starts loading an entry that is some way down the worklist. A descriptor tends to be at the object's end.
#[inline(always)]
fn prefetch_described(gray: &[Span]) {
    const AHEAD: usize = 10;
    if let Some(index) = gray.len().checked_sub(AHEAD) {
        let Span { start, end } = memory_of(gray[index]);
        prefetch(start);
        prefetch(start + ((end - start) / 2).min(64));
        prefetch(end - 1);
    }
}

/// Adds the pointers of the described object at `start` to the batch, and returns its size.
#[inline]
fn scan_described(start: usize, gatherer: &mut Gatherer<'_>) -> usize {
    // If the program has freed it since, its stale words only keep garbage. Its state would be a cache miss.
    let Some(object) = gatherer.marker().map.view().cell(start) else { return 0 };
    if !(described_scanner().for_gatherer)(object, gatherer, ProgramCode::Forbidden) {
        gatherer.marker().found.defer(Deferred::Trace(start));
    }
    object.block.size()
}

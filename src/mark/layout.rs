//! Layouts: where the pointers of an object are, as data that any marker thread can read.
//!
//! The program may be changing the object meanwhile. So nothing read from it is trusted: a length is
//! cut to the object's size, and a pointer is only a candidate.

use core::ffi::{c_char, c_void};

use crate::heap::{Kind, Trailer, Type};
use crate::os::arch::read_word;
use crate::span::{Span, WORD};

/// Some bits of the 64 that begin at a word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bits {
    /// Of the word. A multiple of its size.
    pub offset: usize,
    pub mask: u64,
}

impl Bits {
    pub const NONE: Bits = Bits { offset: 0, mask: 0 };

    /// # Safety
    /// The word at `base + offset` must be in an object's payload, so that a trailer at least follows it.
    #[inline(always)]
    unsafe fn read(self, base: usize) -> u64 {
        // SAFETY: the caller's promise.
        let word = |index: usize| unsafe { read_word(base + self.offset + index * WORD) } as u64;
        let bits = if WORD == 8 { word(0) } else { word(0) | word(1) << 32 };
        bits & self.mask
    }
}

/// How to get the pointer out of a value. Invariant: both of its words lie within `size`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decoder {
    pub size: usize,
    pub pointer_offset: usize,
    pub pointer_mask: usize,
    pub tag: Bits,
    /// The value is a pointer if its tag is from `lowest_tag` to `lowest_tag + tag_range`.
    pub lowest_tag: u64,
    pub tag_range: u64,
}

impl Decoder {
    pub const PLAIN: Decoder = Decoder {
        size: WORD,
        pointer_offset: 0,
        pointer_mask: usize::MAX,
        tag: Bits::NONE,
        lowest_tag: 0,
        tag_range: 0,
    };

    /// The pointer in the value at `value`, or zero. Tags cannot be predicted, so it does not branch on them.
    ///
    /// # Safety
    /// The value must lie in an object's payload.
    #[inline(always)]
    unsafe fn pointer(&self, value: usize) -> usize {
        // SAFETY: the caller's promise, and the invariant.
        let (tag, word) = unsafe { (self.tag.read(value), read_word(value + self.pointer_offset)) };
        let is_pointer = tag.wrapping_sub(self.lowest_tag) <= self.tag_range;
        word & self.pointer_mask & usize::from(is_pointer).wrapping_neg()
    }
}

/// Values of one encoding, at even distances. Invariant: `offset` and `stride` are multiples of a word,
/// and `stride` is at least a value's size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Row {
    pub offset: usize,
    /// No value reaches beyond this offset. It may be beyond the object.
    pub end: usize,
    pub stride: usize,
    pub decoder: Decoder,
    /// Where the object counts the values that are in use, or [`Bits::NONE`].
    pub length: Bits,
}

impl Row {
    /// The offset where its values end in this object.
    ///
    /// # Safety
    /// `payload` must be an object's.
    #[inline(always)]
    unsafe fn end_in(&self, payload: Span) -> usize {
        let size = payload.end - payload.start;
        let end = self.end.min(size);
        if self.length.mask == 0 {
            return end;
        }
        if self.length.offset >= size {
            return 0;
        }
        // SAFETY: just checked.
        let length = unsafe { self.length.read(payload.start) } >> self.length.mask.trailing_zeros();
        let Some(last) = usize::try_from(length).unwrap_or(usize::MAX).checked_sub(1) else { return 0 };
        end.min(last.saturating_mul(self.stride).saturating_add(self.offset + self.decoder.size))
    }

    /// Visits the values from the offset `first`, which is one's, that end by the offset `end`.
    ///
    /// # Safety
    /// `start` must be an object's, and `end` within its payload.
    #[inline(always)]
    unsafe fn visit(&self, start: usize, first: usize, end: usize, visit: &mut impl FnMut(usize, usize)) {
        let Row { decoder, stride, .. } = *self;
        let Some(last) = end.checked_sub(decoder.size) else { return };
        let mut offset = first;
        while offset <= last {
            // SAFETY: the value ends by `end`.
            visit(start + offset + decoder.pointer_offset, unsafe { decoder.pointer(start + offset) });
            offset += stride;
        }
    }
}

/// `GC_layout`. It begins as a type, so that a trailer can name it, and lives for ever.
#[repr(C)]
pub struct Layout {
    pub as_type: Type,
    /// The cheapest that serves its objects.
    pub kind: Kind,
    rows: &'static [Row],
}

/// Only its address matters, which tells a layout from a type of the program's.
#[inline(never)]
unsafe extern "C-unwind" fn never_called(_: usize, _: *mut c_void) {
    unreachable!("objects with a layout are traced by their rows");
}

static SIGNATURE: unsafe extern "C-unwind" fn(usize, *mut c_void) = never_called;

impl Layout {
    /// No offset, size or stride is greater, so that adding a few to an object's size cannot overflow.
    pub const LARGEST_OFFSET: usize = 1 << 28;

    pub fn new(
        name: *const c_char,
        rows: &'static [Row],
        destroy: Option<unsafe extern "C-unwind" fn(usize)>,
    ) -> Layout {
        let kind = match destroy {
            Some(_) => Kind::LAID_OUT_MORTAL,
            None if rows.is_empty() => Kind::TYPED_LEAF,
            None => Kind::LAID_OUT,
        };
        Layout { as_type: Type { name, trace: Some(SIGNATURE), destroy }, kind, rows }
    }

    /// The layout that `of` is the beginning of, if any.
    pub fn of_type(of: &'static Type) -> Option<&'static Layout> {
        // SAFETY: only a layout has the signature.
        (of.trace? as usize == SIGNATURE as usize).then(|| unsafe { &*core::ptr::from_ref(of).cast::<Layout>() })
    }

    /// The layout and the payload of an object, unless it is destroyed, or is being allocated or freed.
    ///
    /// # Safety
    /// `object` must be all of an object whose kind has a layout.
    #[inline(always)]
    pub(super) unsafe fn of(object: Span) -> Option<(&'static Layout, Span)> {
        // SAFETY: the caller's promise. Such a trailer names nothing but layouts.
        let layout = unsafe { &*core::ptr::from_ref(Trailer::before(object.end).live_type()?).cast::<Layout>() };
        Some((layout, Span::new(object.start, object.end - WORD)))
    }

    /// Visits each value's slot and its pointer, which is zero if it has none.
    ///
    /// # Safety
    /// `payload` must be an object's.
    #[inline(always)]
    pub(super) unsafe fn for_each(&self, payload: Span, mut visit: impl FnMut(usize, usize)) {
        for row in self.rows {
            // SAFETY: the caller's promise.
            unsafe { row.visit(payload.start, row.offset, row.end_in(payload), &mut visit) };
        }
    }

    /// The same for the values that overlap `part`, which begins within the object.
    ///
    /// # Safety
    /// `payload` must be an object's.
    #[inline(always)]
    pub(super) unsafe fn for_each_in(&self, payload: Span, part: Span, mut visit: impl FnMut(usize, usize)) {
        let (from, to) = (part.start - payload.start, part.end - payload.start);
        for row in self.rows {
            let skipped = (from + 1).saturating_sub(row.offset + row.decoder.size).div_ceil(row.stride);
            let first = row.offset + skipped * row.stride;
            // SAFETY: the caller's promise.
            unsafe { row.visit(payload.start, first, row.end_in(payload).min(to + row.decoder.size - 1), &mut visit) };
        }
    }

    /// Whether the object at `start` has a length in `pages`. A change to that may bring in values anywhere.
    pub(super) fn has_length_in(&self, start: usize, pages: Span) -> bool {
        let is_there = |length: Bits| Span::sized(start.saturating_add(length.offset), 8).overlaps(pages);
        self.rows.iter().any(|row| row.length != Bits::NONE && is_there(row.length))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The indices of the slots that one row has in `part` of an object of `words`, the last its trailer.
    fn slots(row: Row, words: &[usize], part: core::ops::Range<usize>) -> Vec<usize> {
        let layout = Layout::new(core::ptr::null(), vec![row].leak(), None);
        let start = words.as_ptr() as usize;
        let payload = Span::sized(start, (words.len() - 1) * WORD);
        let part = Span::new(start + part.start * WORD, start + part.end * WORD);
        let mut found = Vec::new();
        // SAFETY: a word follows the payload.
        unsafe { layout.for_each_in(payload, part, |slot, _| found.push((slot - start) / WORD)) };
        found
    }

    const PAIRS: Row = Row {
        offset: WORD,
        end: usize::MAX,
        stride: 3 * WORD,
        decoder: Decoder { size: 2 * WORD, ..Decoder::PLAIN },
        length: Bits::NONE,
    };

    #[test]
    fn a_part_has_every_value_that_overlaps_it() {
        for from in 0..12 {
            for to in from + 1..=12 {
                let expected: Vec<_> = [1, 4, 7].into_iter().filter(|&first| first < to && first + 2 > from).collect();
                assert_eq!(slots(PAIRS, &[0; 12], from..to), expected, "{from}..{to}");
            }
        }
    }

    #[test]
    fn a_length_is_cut_to_the_object() {
        let row = Row { length: Bits { offset: 0, mask: usize::MAX as u64 }, ..PAIRS };
        for (length, expected) in [(0, 0), (2, 2), (3, 3), (4, 3), (usize::MAX / 2, 3), (usize::MAX, 3)] {
            let mut words = [0; 12];
            words[0] = length;
            assert_eq!(slots(row, &words, 0..12).len(), expected, "{length}");
        }
    }
}

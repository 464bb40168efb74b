//! The program's description of a layout's fields: checking it, and turning it into rows.

use crate::mark::layout::{Bits, Decoder, Layout, Row};
use crate::span::WORD;

/// `GC_TO_END`.
const TO_END: usize = usize::MAX;

/// `GC_encoding`.
#[repr(C)]
pub struct Encoding {
    size: usize,
    pointer_offset: usize,
    pointer_mask: usize,
    tag_offset: usize,
    tag_size: usize,
    tag_mask: u64,
    lowest_tag: u64,
    highest_tag: u64,
}

/// `GC_field`.
#[repr(C)]
pub struct Field {
    offset: usize,
    count: usize,
    encoding: Option<&'static Encoding>,
    stride: usize,
    length_offset: usize,
    length_size: usize,
}

/// What is wrong with a field, in the header's words.
pub type Fault = &'static str;

fn require(holds: bool, fault: Fault) -> Result<(), Fault> {
    if holds { Ok(()) } else { Err(fault) }
}

/// The unsigned integer of `size` bytes at `offset`, if that is a size and it is aligned.
fn integer(offset: usize, size: usize) -> Option<Bits> {
    let is_valid = matches!(size, 1 | 2 | 4 | 8) && offset.is_multiple_of(size.min(WORD));
    is_valid.then(|| Bits { offset: offset / WORD * WORD, mask: u64::MAX >> (64 - 8 * size) << (offset % WORD * 8) })
}

impl Encoding {
    fn decoder(&self) -> Result<Decoder, Fault> {
        let Encoding { size, pointer_offset, tag_offset, tag_size, lowest_tag, highest_tag, .. } = *self;
        require(
            size > 0 && size.is_multiple_of(WORD),
            "its encoding's size is not a positive multiple of a pointer's",
        )?;
        require(size <= Layout::LARGEST_OFFSET, "its encoding's size is above 256 MiB")?;
        require(pointer_offset.is_multiple_of(WORD), "its encoding's pointer_offset is not aligned for a pointer")?;
        require(pointer_offset < size, "its encoding's pointer lies outside the value")?;
        let pointer_mask = if self.pointer_mask == 0 { usize::MAX } else { self.pointer_mask };
        let untagged = Decoder { size, pointer_offset, pointer_mask, ..Decoder::PLAIN };
        if tag_size == 0 {
            let is_unused = tag_offset == 0 && self.tag_mask | lowest_tag | highest_tag == 0;
            require(is_unused, "its encoding describes a tag, but tag_size is 0")?;
            return Ok(untagged);
        }

        let whole = integer(tag_offset, tag_size).ok_or("its encoding's tag is not 1, 2, 4 or 8 aligned bytes")?;
        require(tag_offset < size && tag_size <= size - tag_offset, "its encoding's tag lies outside the value")?;
        let shift = whole.mask.trailing_zeros();
        let all = whole.mask >> shift;
        require(self.tag_mask <= all, "its encoding's tag_mask is wider than tag_size")?;
        let mask = if self.tag_mask == 0 { all } else { self.tag_mask };
        require((lowest_tag | highest_tag) & !mask == 0, "its encoding's tags have bits outside tag_mask or tag_size")?;
        require(lowest_tag <= highest_tag, "its encoding's highest_tag is below lowest_tag")?;
        Ok(Decoder {
            tag: Bits { mask: mask << shift, ..whole },
            lowest_tag: lowest_tag << shift,
            tag_range: (highest_tag - lowest_tag) << shift,
            ..untagged
        })
    }
}

impl Field {
    pub fn row(&self) -> Result<Row, Fault> {
        let Field { offset, count, length_offset, length_size, .. } = *self;
        let decoder = self.encoding.map_or(Ok(Decoder::PLAIN), Encoding::decoder)?;
        let stride = if self.stride == 0 { decoder.size } else { self.stride };
        require(count > 0, "its count is 0")?;
        require(offset.is_multiple_of(WORD), "its offset is not aligned for a pointer")?;
        require(stride.is_multiple_of(WORD), "its stride is not a multiple of a pointer's size")?;
        require(stride >= decoder.size, "its stride is less than a value's size")?;
        require(
            offset.max(stride).max(length_offset) <= Layout::LARGEST_OFFSET,
            "an offset or stride is above 256 MiB",
        )?;
        let end = if count == TO_END {
            usize::MAX
        } else {
            let last = (count - 1).checked_mul(stride);
            last.and_then(|last| last.checked_add(offset + decoder.size)).ok_or("its count is too large")?
        };
        let length = if length_size == 0 {
            require(length_offset == 0, "it has a length_offset, but length_size is 0")?;
            Bits::NONE
        } else {
            integer(length_offset, length_size).ok_or("its length is not 1, 2, 4 or 8 aligned bytes")?
        };
        Ok(Row { offset, end, stride, decoder, length })
    }
}

/// One row for two, if the second only continues the first. Fewer rows are quicker to trace.
pub fn join(first: &Row, second: &Row) -> Option<Row> {
    let is_alike = first.decoder == second.decoder && first.stride == second.stride;
    let is_next = first.end.checked_add(first.stride - first.decoder.size) == Some(second.offset);
    let has_length = first.length != Bits::NONE || second.length != Bits::NONE;
    (is_alike && is_next && !has_length).then_some(Row { end: second.end, ..*first })
}

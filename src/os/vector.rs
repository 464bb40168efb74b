//! Vector loops over candidate words and over cell states. SSE2 is part of both targets;
//! AVX2 is chosen at run time.

use core::sync::atomic::AtomicU8;

use super::arch::intrinsics::*;
use crate::span::WORD;

/// Byte slices are processed this many at a time, and their lengths are multiples of it.
pub const LANES: usize = 16;
/// How many words [`words_in_range`] examines.
pub const FILTER_WORDS: usize = 32;

/// Sets bit `i` if word `i` at `start` lies in `low..low + len`.
///
/// # Safety
/// [`FILTER_WORDS`] aligned words at `start` must be readable.
#[inline]
pub unsafe fn words_in_range(start: usize, low: usize, len: usize) -> u32 {
    // SAFETY: the caller's promise, and the feature is checked.
    unsafe {
        if std::is_x86_feature_detected!("avx2") {
            words_in_range_avx2(start, low, len)
        } else {
            words_in_range_scalar(start, low, len)
        }
    }
}

unsafe fn words_in_range_scalar(start: usize, low: usize, len: usize) -> u32 {
    (0..FILTER_WORDS).fold(0, |mask, i| {
        // SAFETY: the promise of `words_in_range`.
        let word = unsafe { super::arch::read_word(start + i * WORD) };
        mask | u32::from(word.wrapping_sub(low) < len) << i
    })
}

#[target_feature(enable = "avx2")]
unsafe fn words_in_range_avx2(start: usize, low: usize, len: usize) -> u32 {
    const PER_VECTOR: usize = 32 / WORD;
    // AVX2 compares signed numbers only, so shift both sides by half the range.
    let (low, len) = (low ^ isize::MIN as usize, len ^ isize::MIN as usize);
    let mut mask = 0;
    for i in 0..FILTER_WORDS / PER_VECTOR {
        // SAFETY: the promise of `words_in_range`.
        let words = unsafe { _mm256_loadu_si256((start as *const __m256i).add(i)) };
        let bits = if WORD == 8 {
            let offsets = _mm256_sub_epi64(words, _mm256_set1_epi64x(low as i64));
            _mm256_movemask_pd(_mm256_castsi256_pd(_mm256_cmpgt_epi64(_mm256_set1_epi64x(len as i64), offsets)))
        } else {
            let offsets = _mm256_sub_epi32(words, _mm256_set1_epi32(low as i32));
            _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_cmpgt_epi32(_mm256_set1_epi32(len as i32), offsets)))
        };
        mask |= (bits as u32) << (i * PER_VECTOR);
    }
    mask
}

/// The index of the first byte at or after `from` that is (or, with `equal` false, is not)
/// `value`, or `until` if none comes before that. Other threads may be storing to the bytes:
/// each is read whole, old or new.
#[inline]
pub fn find_byte(bytes: &[AtomicU8], from: usize, until: usize, value: u8, equal: bool) -> usize {
    assert!(until.next_multiple_of(LANES) <= bytes.len());
    let flip = if equal { 0 } else { 0xffff };
    let (mut at, mut wanted) = (from & !(LANES - 1), 0xffff << (from % LANES));
    while at < until {
        // SAFETY: in bounds by the assertion, and SSE2 is always there.
        let matches = unsafe {
            let lanes = _mm_loadu_si128(bytes.as_ptr().add(at).cast());
            _mm_movemask_epi8(_mm_cmpeq_epi8(lanes, _mm_set1_epi8(value as i8)))
        };
        let found = (matches ^ flip) & wanted;
        if found != 0 {
            return until.min(at + found.trailing_zeros() as usize);
        }
        (at, wanted) = (at + LANES, 0xffff);
    }
    until
}

/// A bit for each of at most 64 bytes that is zero. As for [`find_byte`], they may be changing.
#[inline]
pub fn zero_bits(bytes: &[AtomicU8]) -> u64 {
    bytes.chunks_exact(LANES).enumerate().fold(0, |bits, (index, chunk)| {
        // SAFETY: the chunk is one vector long, and SSE2 is always there.
        let zeroes =
            unsafe { _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_loadu_si128(chunk.as_ptr().cast()), _mm_setzero_si128())) };
        bits | (zeroes as u64) << (index * LANES)
    })
}

/// Stores `value` to every byte. Other threads may be using their neighbours.
#[inline]
pub fn fill(bytes: &[AtomicU8], value: u8) {
    // SAFETY: atomics may be written through `&`, and `memset` stores each byte whole.
    unsafe { bytes.as_ptr().cast::<u8>().cast_mut().write_bytes(value, bytes.len()) }
}

#[target_feature(enable = "sse2")]
fn sum_halves(sums: __m128i) -> usize {
    _mm_cvtsi128_si32(_mm_add_epi32(sums, _mm_srli_si128::<8>(sums))) as usize
}

/// Adds the number of bytes of `lanes` that are not zero to the two halves of `sums`.
#[target_feature(enable = "sse2")]
fn tally(sums: __m128i, lanes: __m128i) -> __m128i {
    _mm_add_epi32(sums, _mm_sad_epu8(_mm_min_epu8(lanes, _mm_set1_epi8(1)), _mm_setzero_si128()))
}

/// How many bytes are not zero.
pub fn count_nonzero(bytes: &[AtomicU8]) -> usize {
    // SAFETY: each chunk is one vector long, and SSE2 is always there.
    unsafe {
        let chunks = bytes.chunks_exact(LANES);
        sum_halves(chunks.fold(_mm_setzero_si128(), |sums, chunk| tally(sums, _mm_loadu_si128(chunk.as_ptr().cast()))))
    }
}

/// Turns each byte that has a bit of `keep` into `kept`, and every other into zero.
/// Returns how many were not zero before, and how many after. No one else may be writing.
pub fn sieve(bytes: &[AtomicU8], keep: u8, kept: u8) -> (usize, usize) {
    // SAFETY: each chunk is one vector long, atomics may be written through `&`, and SSE2
    // is always there.
    unsafe {
        let zero = _mm_setzero_si128();
        let (mut before, mut after) = (zero, zero);
        for chunk in bytes.chunks_exact(LANES) {
            let pointer = chunk.as_ptr().cast::<__m128i>().cast_mut();
            let old = _mm_loadu_si128(pointer);
            let dropped = _mm_cmpeq_epi8(_mm_and_si128(old, _mm_set1_epi8(keep as i8)), zero);
            let new = _mm_andnot_si128(dropped, _mm_set1_epi8(kept as i8));
            _mm_storeu_si128(pointer, new);
            (before, after) = (tally(before, old), tally(after, new));
        }
        (sum_halves(before), sum_halves(after))
    }
}

/// Turns each byte that is `old` into `new`. No one else may be writing.
pub fn replace(bytes: &[AtomicU8], old: u8, new: u8) {
    for chunk in bytes.chunks_exact(LANES) {
        let pointer = chunk.as_ptr().cast::<__m128i>().cast_mut();
        // SAFETY: as in `sieve`.
        unsafe {
            let lanes = _mm_loadu_si128(pointer);
            let change =
                _mm_and_si128(_mm_cmpeq_epi8(lanes, _mm_set1_epi8(old as i8)), _mm_set1_epi8((old ^ new) as i8));
            _mm_storeu_si128(pointer, _mm_xor_si128(lanes, change));
        }
    }
}

#[cfg(test)]
mod tests {
    use core::sync::atomic::Ordering::Relaxed;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn filters_agree_with_a_comparison(low: usize, len in 0..64usize, offsets in prop::array::uniform32(-64..128isize)) {
            let words = offsets.map(|offset| low.wrapping_add_signed(offset));
            let expected = (0..32).filter(|&i| (0..len as isize).contains(&offsets[i])).fold(0, |mask, i| mask | 1 << i);
            for filter in [words_in_range, words_in_range_scalar] {
                // SAFETY: the array has `FILTER_WORDS` words.
                prop_assert_eq!(unsafe { filter(words.as_ptr() as usize, low, len) }, expected);
            }
        }

        #[test]
        fn byte_loops_agree_with_iterators(values in prop::collection::vec(0..5u8, 64), from in 0..64usize, until in 0..=64usize, equal: bool) {
            let bytes: Vec<_> = values.iter().copied().map(AtomicU8::new).collect();
            let expected = (from..until).find(|&i| (values[i] == 0) == equal).unwrap_or(until);
            prop_assert_eq!(find_byte(&bytes, from, until, 0, equal), expected);

            let nonzero = values.iter().filter(|&&value| value != 0).count();
            prop_assert_eq!(count_nonzero(&bytes), nonzero);
            prop_assert_eq!(sieve(&bytes, 4, 2), (nonzero, values.iter().filter(|&&value| value == 4).count()));
            prop_assert!(bytes.iter().zip(&values).all(|(byte, value)| byte.load(Relaxed) == (value & 4) / 2));
            replace(&bytes, 2, 4);
            prop_assert!(bytes.iter().zip(&values).all(|(byte, value)| byte.load(Relaxed) == value & 4));
        }
    }
}

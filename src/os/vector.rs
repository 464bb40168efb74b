//! Vector loops over the states of cells, in SSE2, which is part of both targets.

use core::sync::atomic::AtomicU8;

use super::arch::intrinsics::*;

/// Byte slices are processed this many at a time, and their lengths are multiples of it.
pub const LANES: usize = 16;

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

/// How many bytes have one of `bits`.
pub fn count_with(bytes: &[AtomicU8], bits: u8) -> usize {
    // SAFETY: each chunk is one vector long, and SSE2 is always there.
    unsafe {
        let mut sums = _mm_setzero_si128();
        for chunk in bytes.chunks_exact(LANES) {
            sums = tally(sums, _mm_and_si128(_mm_loadu_si128(chunk.as_ptr().cast()), _mm_set1_epi8(bits as i8)));
        }
        sum_halves(sums)
    }
}

/// How many bytes are not zero.
pub fn count_nonzero(bytes: &[AtomicU8]) -> usize {
    count_with(bytes, u8::MAX)
}

/// Turns each byte that has a bit of `keep` into `kept`, and every other into zero, but for its bits of `spared`.
/// Returns how many were not zero before, and how many after. No one else may be writing.
pub fn sieve(bytes: &[AtomicU8], keep: u8, kept: u8, spared: u8) -> (usize, usize) {
    // SAFETY: each chunk is one vector long, atomics may be written through `&`, and SSE2
    // is always there.
    unsafe {
        let zero = _mm_setzero_si128();
        let (mut before, mut after) = (zero, zero);
        for chunk in bytes.chunks_exact(LANES) {
            let pointer = chunk.as_ptr().cast::<__m128i>().cast_mut();
            let old = _mm_loadu_si128(pointer);
            let dropped = _mm_cmpeq_epi8(_mm_and_si128(old, _mm_set1_epi8(keep as i8)), zero);
            let spared = _mm_and_si128(old, _mm_set1_epi8(spared as i8));
            let new = _mm_or_si128(_mm_andnot_si128(dropped, _mm_set1_epi8(kept as i8)), spared);
            _mm_storeu_si128(pointer, new);
            before = tally(before, old);
            after = tally(after, new);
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
        fn byte_loops_agree_with_iterators(values in prop::collection::vec(0..5u8, 64), from in 0..64usize, until in 0..=64usize, equal: bool) {
            let bytes: Vec<_> = values.iter().copied().map(AtomicU8::new).collect();
            let expected = (from..until).find(|&i| (values[i] == 0) == equal).unwrap_or(until);
            prop_assert_eq!(find_byte(&bytes, from, until, 0, equal), expected);

            let nonzero = values.iter().filter(|&&value| value != 0).count();
            prop_assert_eq!(count_with(&bytes, 2), values.iter().filter(|&&value| value & 2 != 0).count());
            prop_assert_eq!(count_nonzero(&bytes), nonzero);
            prop_assert_eq!(sieve(&bytes, 4, 2, 8), (nonzero, values.iter().filter(|&&value| value == 4).count()));
            prop_assert!(bytes.iter().zip(&values).all(|(byte, value)| byte.load(Relaxed) == (value & 4) / 2));
            replace(&bytes, 2, 4);
            prop_assert!(bytes.iter().zip(&values).all(|(byte, value)| byte.load(Relaxed) == value & 4));
        }
    }
}

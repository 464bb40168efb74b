//! Picking out the words that lie in a range of addresses, with no branch on any of them.
//!
//! Each word is stored at the end of the output, which then moves on only if the word was in range.
//! AVX2 and AVX-512 do that for a vector of words at once, and are chosen at run time.

use core::arch::asm;

use super::arch::intrinsics::*;
use super::arch::{prefetch, read_word};
use crate::span::{POINTER_ALIGNMENT, POINTERS_STRADDLE, Span, WORD};

/// The longest span that is filtered in one go.
pub const LONGEST: usize = 4096;
/// The most words that such a span can yield.
pub const MOST_WORDS: usize = LONGEST / POINTER_ALIGNMENT;
/// How many words beyond its end the output may be overwritten.
pub const SLACK: usize = 64 / WORD;

/// How many spans before its turn each is prefetched. A burst of prefetches would mostly be dropped.
const AHEAD: usize = 24;

/// Reads a word that may be a pointer.
///
/// # Safety
/// The word must be readable, at a multiple of [`POINTER_ALIGNMENT`].
#[inline(always)]
pub unsafe fn read_slot(slot: usize) -> usize {
    // SAFETY: the caller's promise.
    unsafe { if POINTERS_STRADDLE { read_unaligned(slot) } else { read_word(slot) } }
}

/// Rust has no load that is both volatile and unaligned.
///
/// # Safety
/// The word must be readable.
#[inline(always)]
unsafe fn read_unaligned(slot: usize) -> usize {
    let word;
    // SAFETY: the caller's promise.
    unsafe { asm!("mov {0}, [{1}]", lateout(reg) word, in(reg) slot, options(readonly, nostack, preserves_flags)) };
    word
}

/// The instructions to filter with. Invariant: the processor has them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Instructions {
    Scalar,
    Avx2,
    Avx512,
}

impl Instructions {
    fn best() -> Instructions {
        // Processors older than VBMI2 lower their clock for 512-bit vectors.
        if std::is_x86_feature_detected!("avx512vbmi2") && std::is_x86_feature_detected!("avx512f") {
            Instructions::Avx512
        } else if std::is_x86_feature_detected!("avx2") {
            Instructions::Avx2
        } else {
            Instructions::Scalar
        }
    }
}

/// Keeps the words that lie in `low..low + len`.
#[derive(Clone, Copy)]
pub struct Filter {
    low: usize,
    len: usize,
    instructions: Instructions,
}

/// How far [`Filter::copy_from_last`] came.
pub struct Progress {
    /// How many spans are left, at the front.
    pub left: usize,
    /// The bytes that were read.
    pub bytes: usize,
    /// The end of the output.
    pub end: *mut usize,
}

impl Filter {
    pub fn new(range: Span) -> Filter {
        Filter { low: range.start, len: range.len(), instructions: Instructions::best() }
    }

    #[inline(always)]
    pub fn keeps(self, word: usize) -> bool {
        word.wrapping_sub(self.low) < self.len
    }

    /// Copies the words in range to `out`, from the last span backwards. It stops when the output has
    /// reached `enough`, or before a span whose length is odd or above [`LONGEST`].
    ///
    /// # Safety
    /// The spans must be aligned, readable and not empty. The output must have room for [`MOST_WORDS`] and
    /// [`SLACK`] words beyond `enough`.
    #[inline]
    pub unsafe fn copy_from_last(self, spans: &[Span], out: *mut usize, enough: *mut usize) -> Progress {
        // SAFETY: the caller's promise.
        unsafe { self.copy::<POINTERS_STRADDLE>(spans, out, enough) }
    }

    /// With `STRADDLING`, the words that lie across two aligned ones of a span are filtered too.
    #[inline]
    unsafe fn copy<const STRADDLING: bool>(self, spans: &[Span], out: *mut usize, enough: *mut usize) -> Progress {
        // SAFETY: the caller's promise, and the invariant of the instructions.
        unsafe {
            match self.instructions {
                Instructions::Avx512 => self.copy_avx512::<STRADDLING>(spans, out, enough),
                Instructions::Avx2 => self.copy_avx2::<STRADDLING>(spans, out, enough),
                Instructions::Scalar => self.copy_scalar::<STRADDLING>(spans, out, enough),
            }
        }
    }

    unsafe fn copy_scalar<const STRADDLING: bool>(
        self,
        spans: &[Span],
        out: *mut usize,
        enough: *mut usize,
    ) -> Progress {
        for_each_piece::<WORD, STRADDLING>(spans, out, enough, |slot, _, out| {
            // SAFETY: the promise of `copy_from_last`.
            let word = unsafe { if STRADDLING { read_unaligned(slot) } else { read_word(slot) } };
            // SAFETY: the same.
            unsafe { out.write(word) };
            usize::from(self.keeps(word))
        })
    }

    #[target_feature(enable = "avx2,popcnt")]
    unsafe fn copy_avx2<const STRADDLING: bool>(self, spans: &[Span], out: *mut usize, enough: *mut usize) -> Progress {
        // AVX2 compares signed numbers only, so both sides are shifted by half the range.
        let (low, len) = (self.low ^ isize::MIN as usize, self.len ^ isize::MIN as usize);
        let offsets = _mm256_setr_epi32(0, 4, 8, 12, 16, 20, 24, 28);
        for_each_piece::<32, STRADDLING>(spans, out, enough, |start, bytes, out| {
            let skipped = lead_in::<32>(start, bytes);
            let before_start = _mm256_cmpgt_epi32(_mm256_set1_epi32(skipped as i32), offsets);
            let before_end = _mm256_cmpgt_epi32(_mm256_set1_epi32((skipped + bytes) as i32), offsets);
            let present = _mm256_andnot_si256(before_start, before_end);
            let start = start - skipped;
            // SAFETY: the promise of `copy_from_last`. Lanes beyond the span are not read.
            let words = unsafe { _mm256_maskload_epi32(start as *const i32, present) };
            let in_range = if WORD == 8 {
                _mm256_cmpgt_epi64(
                    _mm256_set1_epi64x(len as i64),
                    _mm256_sub_epi64(words, _mm256_set1_epi64x(low as i64)),
                )
            } else {
                _mm256_cmpgt_epi32(
                    _mm256_set1_epi32(len as i32),
                    _mm256_sub_epi32(words, _mm256_set1_epi32(low as i32)),
                )
            };
            let lanes = _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_and_si256(in_range, present))) as u8;
            // SAFETY: the table's entry has eight bytes, and the output has its slack.
            unsafe {
                let order = _mm256_cvtepu8_epi32(_mm_loadl_epi64(SET_LANES[usize::from(lanes)].as_ptr().cast()));
                _mm256_storeu_si256(out.cast(), _mm256_permutevar8x32_epi32(words, order));
            }
            lanes.count_ones() as usize / (WORD / 4)
        })
    }

    #[target_feature(enable = "avx512f,popcnt,bmi2")]
    unsafe fn copy_avx512<const STRADDLING: bool>(
        self,
        spans: &[Span],
        out: *mut usize,
        enough: *mut usize,
    ) -> Progress {
        for_each_piece::<64, STRADDLING>(spans, out, enough, |start, bytes, out| {
            let skipped = lead_in::<64>(start, bytes);
            let present = _bzhi_u32(u32::MAX, (bytes / WORD) as u32) << (skipped / WORD);
            let start = start - skipped;
            // SAFETY: the promise of `copy_from_last`. Lanes beyond the span are not read.
            unsafe {
                if WORD == 8 {
                    let words = _mm512_maskz_loadu_epi64(present as u8, start as *const i64);
                    let offsets = _mm512_sub_epi64(words, _mm512_set1_epi64(self.low as i64));
                    let kept = _mm512_mask_cmplt_epu64_mask(present as u8, offsets, _mm512_set1_epi64(self.len as i64));
                    _mm512_storeu_si512(out.cast(), _mm512_mask_compress_epi64(words, kept, words));
                    kept.count_ones() as usize
                } else {
                    let words = _mm512_maskz_loadu_epi32(present as u16, start as *const i32);
                    let offsets = _mm512_sub_epi32(words, _mm512_set1_epi32(self.low as i32));
                    let kept =
                        _mm512_mask_cmplt_epu32_mask(present as u16, offsets, _mm512_set1_epi32(self.len as i32));
                    _mm512_storeu_si512(out.cast(), _mm512_mask_compress_epi32(words, kept, words));
                    kept.count_ones() as usize
                }
            }
        })
    }
}

/// Forgets the words that marking has left in vector registers. The program may never overwrite them, and
/// when its thread is stopped they would be roots.
pub fn clear_registers() {
    // SAFETY: the registers are declared as clobbered, and each instruction is there if it is used.
    unsafe {
        if Instructions::best() == Instructions::Scalar {
            asm!(".irp n,0,1,2,3,4,5,6,7", "pxor xmm\\n, xmm\\n", ".endr", clobber_abi("C"), options(nomem, nostack));
        } else {
            asm!("vzeroall", clobber_abi("C"), options(nomem, nostack));
        }
    }
}

/// How far before `start` to begin a vector of `PIECE` bytes. Even lanes that are masked off wait for their
/// cache line, so a vector must not reach into a line that holds none of the `bytes` wanted.
#[inline(always)]
fn lead_in<const PIECE: usize>(start: usize, bytes: usize) -> usize {
    let whole_words = start & (PIECE - WORD);
    core::hint::select_unpredictable(whole_words + bytes <= PIECE, whole_words, 0)
}

/// For each byte, the numbers of its set bits.
static SET_LANES: [[u8; 8]; 256] = {
    let mut table = [[0; 8]; 256];
    let mut index = 0;
    while index < 256 * 8 {
        let (byte, bit) = (index / 8, index % 8);
        if byte >> bit & 1 != 0 {
            table[byte][(byte % (1usize << bit)).count_ones() as usize] = bit as u8;
        }
        index += 1;
    }
    table
};

/// The loop of [`Filter::copy_from_last`]. `copy` is given an address, up to `PIECE` bytes to filter
/// there, and the output. It says how many words it kept.
#[inline(always)]
fn for_each_piece<const PIECE: usize, const STRADDLING: bool>(
    spans: &[Span],
    out: *mut usize,
    enough: *mut usize,
    copy: impl Fn(usize, usize, *mut usize) -> usize,
) -> Progress {
    let mut progress = Progress { left: spans.len(), bytes: 0, end: out };
    while progress.left > 0 && progress.end < enough {
        let Span { mut start, end } = spans[progress.left - 1];
        let bytes = end.wrapping_sub(start);
        prefetch(spans[progress.left.saturating_sub(AHEAD)].start);
        // An odd length becomes a huge one.
        if bytes.rotate_right(1) > PIECE / 2 {
            if bytes.rotate_right(1) > LONGEST / 2 {
                break;
            }
            // The processor's own prefetching stops at each page. The longest spans tend to be followed by more.
            let furthest = if bytes == LONGEST { usize::MAX } else { end - 1 };
            while end - start > PIECE {
                prefetch(start.wrapping_add(LONGEST / 4).min(furthest));
                progress.end = progress.end.wrapping_add(copy(start, PIECE, progress.end));
                start += PIECE;
            }
        }
        progress.end = progress.end.wrapping_add(copy(start, end - start, progress.end));
        if STRADDLING {
            let mut start = end - bytes + WORD / 2;
            let end = end - WORD / 2;
            while start < end {
                progress.end = progress.end.wrapping_add(copy(start, (end - start).min(PIECE), progress.end));
                start += PIECE;
            }
        }
        progress.left -= 1;
        progress.bytes += bytes;
    }
    progress
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn every_form_agrees_with_a_comparison(
            low in 64..usize::MAX - 256,
            len in 0..64usize,
            lists in prop::collection::vec(prop::collection::vec(-64..128isize, 1..40), 1..5),
        ) {
            let lists: Vec<Vec<usize>> = lists.iter().map(|list| list.iter().map(|&offset| low.wrapping_add_signed(offset)).collect()).collect();
            let spans: Vec<_> = lists.iter().map(|list| Span::sized(list.as_ptr() as usize, list.len() * WORD)).collect();
            let expected: Vec<_> = lists.iter().rev().flatten().copied().filter(|word| (low..low + len).contains(word)).collect();
            let all = [Instructions::Scalar, Instructions::Avx2, Instructions::Avx512];
            for instructions in all.into_iter().take(Instructions::best() as usize + 1) {
                let mut out = vec![0; 200 + SLACK];
                let start = out.as_mut_ptr();
                // SAFETY: the lists have fewer than 200 words in all.
                let progress = unsafe { Filter { low, len, instructions }.copy::<false>(&spans, start, start.add(200)) };
                prop_assert_eq!(progress.left, 0);
                prop_assert_eq!(&out[..(progress.end as usize - start as usize) / WORD], &expected[..], "{:?}", instructions);
            }
        }

        #[cfg(target_pointer_width = "64")]
        #[test]
        fn every_form_finds_the_words_that_straddle(halves in prop::collection::vec(0..3u32, 2..100), skipped in 0..8usize) {
            let pairs = halves.windows(2).map(|pair| pair[0] as usize | (pair[1] as usize) << 32);
            let words: Vec<_> = core::iter::repeat_n(1 << 32, skipped).chain(pairs.clone().step_by(2)).chain([1]).collect();
            let span = Span::sized(words[skipped..].as_ptr() as usize, halves.len() / 2 * WORD);
            let wanted = 1 << 32..2 << 32;
            let mut expected: Vec<_> = pairs.take(halves.len() / 2 * 2 - 1).filter(|word| wanted.contains(word)).collect();
            expected.sort_unstable();
            let all = [Instructions::Scalar, Instructions::Avx2, Instructions::Avx512];
            for instructions in all.into_iter().take(Instructions::best() as usize + 1) {
                let mut out = vec![0; 100 + SLACK];
                let start = out.as_mut_ptr();
                let filter = Filter { low: wanted.start, len: wanted.len(), instructions };
                // SAFETY: the span has fewer than 100 slots.
                let progress = unsafe { filter.copy::<true>(&[span], start, start.add(100)) };
                out.truncate((progress.end as usize - start as usize) / WORD);
                out.sort_unstable();
                prop_assert_eq!(&out, &expected, "{:?}", instructions);
            }
        }
    }
}

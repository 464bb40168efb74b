//! libgc's descriptors: a word that says where an object's pointers are.
//!
//! A marker thread may meet an object that the program is still filling in, so no descriptor is
//! trusted to stay within its object.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::OnceLock;

use super::procedures;
use crate::api::start::start;
use crate::collect::allocate::{Request, allocate};
use crate::collect::lock;
use crate::heap::{Kind, MAP};
use crate::mark::{Rule, Tracer};
use crate::os::Mapping;
use crate::os::arch::read_word;
use crate::span::{Span, WORD};

const TAG: usize = 3;
const LENGTH: usize = 0;
const BITMAP: usize = 1;
const PROCEDURE: usize = 2;
const INDIRECT_BIAS: usize = 0x10;
const BITS: usize = usize::BITS as usize;

/// A reserved procedure index. With the flag, its environment is an index into the long bitmaps.
const LONG_BITMAP: usize = 7;
const LONG_BITMAP_FLAG: usize = 1 << (BITS - 9);
const MOST_LONG_BITMAPS: usize = 1 << 16;
/// The address of each: a count of bits, then the bits, lowest first.
static LONG_BITMAPS: OnceLock<Option<&[AtomicUsize]>> = OnceLock::new();
static LONG_BITMAP_COUNT: AtomicUsize = AtomicUsize::new(0);

#[derive(Clone, Copy)]
pub enum Layout {
    /// So many leading bytes.
    Length(usize),
    /// A bit for each word, the highest for the first.
    Bitmap(usize),
    LongBitmap(usize),
    Procedure {
        index: usize,
        environment: usize,
    },
}

impl Layout {
    /// Decodes a descriptor for `object`. One that lies behind the object's type pointer can be
    /// followed only while the program is stopped.
    pub fn of(descriptor: usize, object: Span, is_stopped: bool) -> Option<Layout> {
        let (rest, index, environment) = (descriptor & !TAG, descriptor >> 2 & 63, descriptor >> 8);
        Some(match descriptor & TAG {
            LENGTH => Layout::Length(rest),
            BITMAP => Layout::Bitmap(rest),
            PROCEDURE if index == LONG_BITMAP && environment >= LONG_BITMAP_FLAG => {
                Layout::LongBitmap(environment - LONG_BITMAP_FLAG)
            }
            PROCEDURE => Layout::Procedure { index, environment },
            _ => {
                let slot = if rest as isize >= 0 {
                    Some(object.start.wrapping_add(rest)).filter(|&slot| object.contains(slot))
                } else {
                    // SAFETY: within the object.
                    let class = unsafe { read_word(is_stopped.then_some(object.start)?) };
                    // An object on a list from `GC_generic_malloc_many` has a link to a neighbour there.
                    let neighbour = MAP.view().cell(class).filter(|cell| cell.block.span().contains(object.start));
                    let slot = class.wrapping_sub(rest).wrapping_sub(INDIRECT_BIAS);
                    (class != 0 && neighbour.is_none_or(|cell| cell.span().contains(slot))).then_some(slot)
                };
                // SAFETY: within the object, or else the contract of `GC_DS_PER_OBJECT`.
                let own = slot.map(|slot| unsafe { (slot as *const usize).read_unaligned() });
                return Layout::of(own.filter(|own| own & TAG != TAG).unwrap_or(0), object, is_stopped);
            }
        })
    }

    /// Returns false, having done nothing, if it needs the program's code and may not call it.
    pub fn scan(self, object: Span, tracer: &mut dyn Tracer, may_call_program: bool) -> bool {
        let mut visit = |word: usize| {
            let slot = object.start + word * WORD;
            if slot < object.end {
                // SAFETY: within the object.
                tracer.edge(slot, unsafe { read_word(slot) }, Rule::Stored);
            }
        };
        match self {
            // SAFETY: within the object.
            Layout::Length(bytes) => unsafe {
                tracer.words(Span::sized(object.start, bytes).intersect(object), Rule::Stored)
            },
            Layout::Bitmap(bits) => set_bits(bits.reverse_bits()).for_each(visit),
            Layout::LongBitmap(index) => {
                for (chunk, &bits) in long_bitmap(index).unwrap_or_default().iter().enumerate() {
                    set_bits(bits).for_each(|bit| visit(chunk * BITS + bit));
                }
            }
            Layout::Procedure { index, environment } if may_call_program => {
                procedures::call(index, object.start, environment, tracer)
            }
            Layout::Procedure { .. } => return false,
        }
        true
    }
}

pub fn procedure_descriptor(index: usize, environment: usize) -> usize {
    PROCEDURE | index << 2 | environment << 8
}

/// The descriptor of objects whose own lies `offset` bytes into what their first word points to.
pub fn class_descriptor(offset: usize) -> usize {
    (offset + INDIRECT_BIAS).wrapping_neg() | TAG
}

fn set_bits(bits: usize) -> impl Iterator<Item = usize> {
    let rest = core::iter::successors(Some(bits), |bits| Some(bits & bits.wrapping_sub(1)));
    rest.take_while(|&bits| bits != 0).map(|bits| bits.trailing_zeros() as usize)
}

fn long_bitmap(index: usize) -> Option<&'static [usize]> {
    let address = (*LONG_BITMAPS.get()?)?.get(index)?.load(core::sync::atomic::Ordering::Acquire) as *const usize;
    // SAFETY: `keep_long_bitmap` stored it, and it is never freed.
    unsafe { address.as_ref().map(|&words| core::slice::from_raw_parts(address.add(1), words)) }
}

fn keep_long_bitmap(bitmap: &[usize], bits: usize) -> Option<usize> {
    // A thread that makes a mapping must not be stopped meanwhile.
    let locked = lock();
    let table = (*LONG_BITMAPS.get_or_init(|| {
        let memory = Mapping::new(MOST_LONG_BITMAPS * WORD).ok()?.leak();
        // SAFETY: zeroed, and never unmapped.
        Some(unsafe { core::slice::from_raw_parts(memory.start as *const AtomicUsize, MOST_LONG_BITMAPS) })
    }))?;
    drop(locked);
    let index = LONG_BITMAP_COUNT.fetch_add(1, Relaxed);
    let (entry, words) = (table.get(index)?, bits.div_ceil(BITS));
    let copy = allocate(Request::new(Kind::ATOMIC_UNCOLLECTABLE, (words + 1) * WORD))? as *mut usize;
    // SAFETY: just allocated.
    unsafe {
        copy.write(words);
        copy.add(1).copy_from_nonoverlapping(bitmap.as_ptr(), words);
        *copy.add(words) &= usize::MAX >> (words * BITS - bits);
    }
    entry.store(copy as usize, core::sync::atomic::Ordering::Release);
    Some(procedure_descriptor(LONG_BITMAP, LONG_BITMAP_FLAG | index))
}

export! {
    fn GC_make_descriptor(bitmap: *const usize, words: usize) -> usize {
        start();
        // SAFETY: the header's contract.
        let bitmap = if words == 0 { return LENGTH } else { unsafe { core::slice::from_raw_parts(bitmap, words.div_ceil(BITS)) } };
        let is_set = |word: &usize| bitmap[word / BITS] >> (word % BITS) & 1 != 0;
        let len = (0..words).rfind(is_set).map_or(0, |last| last + 1);
        if (0..len).all(|word| is_set(&word)) {
            len * WORD
        } else if len <= BITS - 2 {
            (bitmap[0] & ((1 << len) - 1)).reverse_bits() | BITMAP
        } else {
            keep_long_bitmap(bitmap, len).unwrap_or(len * WORD)
        }
    }
}

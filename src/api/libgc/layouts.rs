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
use crate::mark::{ProgramCode, Rule, Tracer};
use crate::os::Mapping;
use crate::os::arch::read_word;
use crate::span::{Span, WORD};

const TAG: usize = 3;
const LENGTH: usize = 0;
const BITMAP: usize = 1;
const PROCEDURE: usize = 2;
const PER_OBJECT: usize = 3;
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
    /// Decodes a descriptor that is not per object.
    #[inline(always)]
    fn direct(descriptor: usize) -> Layout {
        let (index, environment) = (descriptor >> 2 & 63, descriptor >> 8);
        match descriptor & TAG {
            BITMAP => Layout::Bitmap(descriptor & !TAG),
            LENGTH => Layout::Length(descriptor),
            PROCEDURE if index == LONG_BITMAP && environment >= LONG_BITMAP_FLAG => {
                Layout::LongBitmap(environment - LONG_BITMAP_FLAG)
            }
            PROCEDURE => Layout::Procedure { index, environment },
            _ => Layout::Length(0),
        }
    }

    /// Decodes a descriptor for `object`. One that lies behind the object's type pointer is in the
    /// program's memory, so it can be followed only when the program's code could run.
    #[inline(always)]
    pub fn of(descriptor: usize, object: Span, code: ProgramCode) -> Option<Layout> {
        if descriptor & TAG != PER_OBJECT {
            return Some(Layout::direct(descriptor));
        }
        let offset = descriptor & !TAG;
        let slot = if offset as isize >= 0 {
            Some(object.start.wrapping_add(offset)).filter(|&slot| object.contains(slot))
        } else if code == ProgramCode::Allowed {
            slot_in_class(object, offset)
        } else {
            return None;
        };
        // SAFETY: within the object, or else the contract of `GC_DS_PER_OBJECT`.
        Some(Layout::direct(slot.map_or(LENGTH, |slot| unsafe { (slot as *const usize).read_unaligned() })))
    }

    /// Returns false, having done nothing, if it needs the program's code and may not call it.
    #[inline(always)]
    pub fn scan<T: Tracer + ?Sized>(self, object: Span, tracer: &mut T, code: ProgramCode) -> bool {
        match self {
            // SAFETY: within the object.
            Layout::Length(bytes) => unsafe {
                tracer.words(Span::sized(object.start, bytes).intersect(object), Rule::Stored)
            },
            Layout::Bitmap(bits) => scan_bits(bits.reverse_bits(), object, tracer),
            Layout::LongBitmap(index) => {
                for (&bits, part) in long_bitmap(index).unwrap_or_default().iter().zip(object.chunks(BITS * WORD)) {
                    scan_bits(bits, part, tracer);
                }
            }
            Layout::Procedure { .. } if code == ProgramCode::Forbidden => return false,
            Layout::Procedure { index, environment } => {
                procedures::call(index, object.start, environment, &mut Borrowed(tracer))
            }
        }
        true
    }
}

pub fn procedure_descriptor(index: usize, environment: usize) -> usize {
    PROCEDURE | index << 2 | environment << 8
}

/// The descriptor of objects whose own lies `offset` bytes into what their first word points to.
pub fn class_descriptor(offset: usize) -> usize {
    (offset + INDIRECT_BIAS).wrapping_neg() | PER_OBJECT
}

/// Where the descriptor is in what the object's first word points to, if that is set yet.
fn slot_in_class(object: Span, offset: usize) -> Option<usize> {
    // SAFETY: within the object.
    let class = unsafe { read_word(object.start) };
    // An object on a list from `GC_generic_malloc_many` has a link to a neighbour there.
    let neighbour = MAP.view().cell(class).filter(|cell| cell.block.span().contains(object.start));
    let slot = class.wrapping_sub(offset).wrapping_sub(INDIRECT_BIAS);
    (class != 0 && neighbour.is_none_or(|cell| cell.span().contains(slot))).then_some(slot)
}

/// Reports the words of `memory` that have a bit, the lowest for the first.
#[inline(always)]
fn scan_bits<T: Tracer + ?Sized>(mut bits: usize, memory: Span, tracer: &mut T) {
    while bits != 0 {
        let slot = memory.start + bits.trailing_zeros() as usize * WORD;
        if slot >= memory.end {
            return;
        }
        // SAFETY: within the object.
        tracer.word(slot, unsafe { read_word(slot) }, Rule::Stored);
        bits &= bits - 1;
    }
}

/// Makes any tracer one that can be a `dyn Tracer`.
struct Borrowed<'a, T: ?Sized>(&'a mut T);

impl<T: Tracer + ?Sized> Tracer for Borrowed<'_, T> {
    fn edge(&mut self, slot: usize, word: usize, rule: Rule) {
        self.0.edge(slot, word, rule);
    }

    unsafe fn words(&mut self, span: Span, rule: Rule) {
        // SAFETY: the caller's promise.
        unsafe { self.0.words(span, rule) }
    }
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

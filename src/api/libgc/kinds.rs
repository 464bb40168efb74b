//! Kinds that the program defines, and allocation by kind.

use core::ffi::{c_int, c_uint};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::layouts::Layout;
use super::state::hooks::out_of_memory;
use crate::api::core::allocate::{allocate, padded};
use crate::api::results::store;
use crate::api::start::start;
use crate::api::variable::Variable;
use crate::collect::allocate::{self, Request, allocate_list};
use crate::heap::{Kind, MAP, Object};
use crate::mark::{ProgramCode, Scanner, Tracer, set_described_scanner};
use crate::os::arch::read_word;
use crate::os::print::fatal;
use crate::span::{Span, WORD};

/// Objects that end in their layout, and arrays that end in their elements' layout, size and count.
const SELF_DESCRIBED: Kind = Kind::from_index(Kind::CUSTOM_END - 1).unwrap();
const SELF_DESCRIBED_ARRAY: Kind = Kind::from_index(Kind::CUSTOM_END - 2).unwrap();

/// Where the pointers are in the objects of one kind.
struct Description {
    descriptor: Variable<usize>,
    /// Whether the object's size is added to the descriptor.
    adds_size: Variable<bool>,
}

/// The kinds that the program has made. Marker threads read them without the lock.
struct Kinds {
    by_index: [Description; Kind::COUNT],
    next_index: AtomicUsize,
}

static KINDS: Kinds = Kinds {
    by_index: [const { Description { descriptor: Variable::new(0), adds_size: Variable::new(false) } }; Kind::COUNT],
    next_index: AtomicUsize::new(Kind::FIRST_CUSTOM),
};

#[inline(always)]
fn scan<T: Tracer + ?Sized>(object: Object, tracer: &mut T, code: ProgramCode) -> bool {
    match object.kind() {
        SELF_DESCRIBED | SELF_DESCRIBED_ARRAY => scan_self_described(object, tracer, code),
        kind => {
            let Description { descriptor, adds_size } = &KINDS.by_index[kind.index()];
            let descriptor = descriptor.get().wrapping_add(if adds_size.get() { object.span().len() } else { 0 });
            Layout::of(descriptor, object.span(), code).is_some_and(|layout| layout.scan(object.span(), tracer, code))
        }
    }
}

#[inline(always)]
fn scan_self_described<T: Tracer + ?Sized>(object: Object, tracer: &mut T, code: ProgramCode) -> bool {
    let span = object.span();
    // SAFETY: the object was allocated with room for these words.
    let from_end = |words: usize| unsafe { read_word(span.end - words * WORD) };
    let Some(layout) = Layout::of(from_end(1), span, code) else { return false };
    if object.kind() == SELF_DESCRIBED {
        return layout.scan(Span::new(span.start, span.end - WORD), tracer, code);
    }
    let (stride, elements) = (from_end(2) & !(WORD - 1), Span::sized(span.start, from_end(3)).intersect(span));
    stride == 0 || elements.chunks(stride).all(|element| layout.scan(element.whole_words(), tracer, code))
}

/// Call before allocating an object of a custom kind.
fn enable_custom_kinds() {
    set_described_scanner(Scanner {
        for_gatherer: |object, gatherer, code| scan(object, gatherer, code),
        for_tracer: |object, tracer, code| scan(object, tracer, code),
    });
}

pub fn known_kind(number: c_int) -> Kind {
    let is_known = |&index: &usize| {
        index <= Kind::ATOMIC_UNCOLLECTABLE.index()
            || (Kind::FIRST_CUSTOM..KINDS.next_index.load(Relaxed)).contains(&index)
    };
    usize::try_from(number)
        .ok()
        .filter(is_known)
        .and_then(Kind::from_index)
        .unwrap_or_else(|| fatal!("there is no object kind {number}"))
}

/// Whether an object's size is added to the descriptor of its kind.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Size {
    Added,
    Ignored,
}

pub fn new_kind(descriptor: usize, size: Size) -> Kind {
    enable_custom_kinds();
    let index = KINDS.next_index.fetch_add(1, Relaxed);
    let Some(kind) = Kind::from_index(index).filter(|_| index < SELF_DESCRIBED_ARRAY.index()) else {
        fatal!("GC_new_kind: too many kinds");
    };
    KINDS.by_index[index].descriptor.set(descriptor);
    KINDS.by_index[index].adds_size.set(size == Size::Added);
    kind
}

fn new_kind_number(descriptor: usize, adds_size: c_int) -> c_uint {
    new_kind(descriptor, if adds_size != 0 { Size::Added } else { Size::Ignored }).index() as c_uint
}

#[inline(never)]
fn allocate_described_slowly(request: Request) -> Option<Span> {
    start();
    enable_custom_kinds();
    let start = crate::os::arch::hold(allocate::allocate(request)?);
    Some(Span::sized(start, MAP.view().block(start)?.size()))
}

/// Allocates `bytes`, followed at the very end by `description`, whose last word is stored last.
#[inline(always)]
fn allocate_described<const N: usize>(kind: Kind, bytes: usize, description: [usize; N]) -> usize {
    let request = Request::new(kind, bytes.saturating_add(N * WORD));
    let Some(Span { start, end }) = request.at_once().or_else(|| allocate_described_slowly(request)) else {
        return out_of_memory(bytes);
    };
    for (index, word) in description.into_iter().enumerate() {
        // SAFETY: within the object.
        unsafe { ((end - (N - index) * WORD) as *mut usize).write_volatile(word) };
    }
    crate::os::arch::hold(start)
}

/// As long as libgc's array of lists, since programs may look at it. It stays empty.
fn free_list() -> *mut usize {
    static LISTS: [Variable<usize>; 257] = [const { Variable::new(0) }; 257];
    LISTS.as_ptr().cast::<usize>().cast_mut()
}

export! {
    fn GC_new_free_list() -> *mut usize { free_list() }
    fn GC_new_free_list_inner() -> *mut usize { free_list() }
    fn GC_new_kind(_: usize, descriptor: usize, adds_size: c_int, _: c_int) -> c_uint { new_kind_number(descriptor, adds_size) }
    fn GC_new_kind_inner(_: usize, descriptor: usize, adds_size: c_int, _: c_int) -> c_uint { new_kind_number(descriptor, adds_size) }

    fn GC_generic_malloc(bytes: usize, kind: c_int) -> usize { allocate(known_kind(kind), bytes) }

    fn GC_generic_malloc_many(bytes: usize, kind: c_int, list: *mut usize) {
        start();
        // SAFETY: the header's contract.
        unsafe { allocate_list(Request::new(known_kind(kind), bytes), list).unwrap_or_else(|_| list.write(0)) }
    }

    fn GC_malloc_many(bytes: usize) -> usize {
        let mut list = 0;
        // SAFETY: the list is a local.
        unsafe { allocate_list(padded(Kind::NORMAL, bytes), &mut list) }.map_or(0, |()| list)
    }

    fn GC_malloc_explicitly_typed(bytes: usize, layout: usize) -> usize { allocate_described(SELF_DESCRIBED, bytes, [layout]) }

    fn GC_calloc_explicitly_typed(count: usize, each: usize, layout: usize) -> usize {
        let bytes = count.saturating_mul(each);
        allocate_described(SELF_DESCRIBED_ARRAY, bytes, [bytes, each, layout])
    }

    fn GC_get_kind_and_size(pointer: usize, size: *mut usize) -> c_int {
        let cell = MAP.view().cell(pointer);
        // SAFETY: the header's contract.
        unsafe { store(size, cell.map_or(0, |cell| cell.payload().len())) };
        cell.map_or(-1, |cell| cell.kind().index() as c_int)
    }
}

//! Kinds that the program defines, and allocation by kind.

use core::ffi::{c_int, c_uint};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::layouts::{self, Layout};
use crate::api::allocate::{allocate, padded};
use crate::api::start::start;
use crate::api::store;
use crate::api::variables::Variable;
use crate::collect::allocate::{Request, allocate_list};
use crate::heap::{Kind, MAP, Object};
use crate::mark::{Tracer, set_custom_scanner};
use crate::os::print::fatal;

/// Objects that end in their layout, and arrays that end in their elements' layout, size and count.
pub const SELF_DESCRIBED: Kind = Kind::from_index(Kind::COUNT - 1).unwrap();
pub const SELF_DESCRIBED_ARRAY: Kind = Kind::from_index(Kind::COUNT - 2).unwrap();

/// Each kind's descriptor, and whether the object's size is added to it.
static DESCRIPTORS: [(Variable<usize>, Variable<bool>); Kind::COUNT] =
    [const { (Variable::new(0), Variable::new(false)) }; Kind::COUNT];
static NEXT_KIND: AtomicUsize = AtomicUsize::new(Kind::FIRST_CUSTOM);

fn scan(object: Object, tracer: &mut dyn Tracer, may_call_program: bool) -> bool {
    match object.kind() {
        SELF_DESCRIBED | SELF_DESCRIBED_ARRAY => layouts::scan_self_described(object, tracer, may_call_program),
        kind => {
            let (descriptor, adds_size) = &DESCRIPTORS[kind.index()];
            let descriptor = descriptor.get().wrapping_add(if adds_size.get() { object.span().len() } else { 0 });
            Layout::of(descriptor, object.span(), may_call_program)
                .is_some_and(|layout| layout.scan(object.span(), tracer, may_call_program))
        }
    }
}

/// Call before allocating an object of a custom kind.
pub fn enable_custom_kinds() {
    set_custom_scanner(scan);
}

fn known_kind(number: c_int) -> Kind {
    let is_known = |&index: &usize| {
        index <= Kind::ATOMIC_UNCOLLECTABLE.index() || (Kind::FIRST_CUSTOM..NEXT_KIND.load(Relaxed)).contains(&index)
    };
    usize::try_from(number)
        .ok()
        .filter(is_known)
        .and_then(Kind::from_index)
        .unwrap_or_else(|| fatal!("there is no object kind {number}"))
}

fn new_kind(descriptor: usize, adds_size: c_int) -> c_uint {
    enable_custom_kinds();
    let index = NEXT_KIND.fetch_add(1, Relaxed);
    if index >= SELF_DESCRIBED_ARRAY.index() {
        fatal!("GC_new_kind: too many kinds");
    }
    DESCRIPTORS[index].0.set(descriptor);
    DESCRIPTORS[index].1.set(adds_size != 0);
    index as c_uint
}

/// As long as libgc's array of lists, since programs may look at it. It stays empty.
fn free_list() -> *mut usize {
    static LISTS: [Variable<usize>; 257] = [const { Variable::new(0) }; 257];
    LISTS.as_ptr().cast::<usize>().cast_mut()
}

export! {
    fn GC_new_free_list() -> *mut usize { free_list() }
    fn GC_new_free_list_inner() -> *mut usize { free_list() }
    fn GC_new_kind(_: usize, descriptor: usize, adds_size: c_int, _: c_int) -> c_uint { new_kind(descriptor, adds_size) }
    fn GC_new_kind_inner(_: usize, descriptor: usize, adds_size: c_int, _: c_int) -> c_uint { new_kind(descriptor, adds_size) }

    fn GC_generic_malloc(bytes: usize, kind: c_int) -> usize { allocate(known_kind(kind), bytes) }

    fn GC_generic_malloc_many(bytes: usize, kind: c_int, list: *mut usize) {
        start();
        // SAFETY: the header's contract.
        unsafe { allocate_list(Request::new(known_kind(kind), bytes), list).unwrap_or_else(|| list.write(0)) }
    }

    fn GC_malloc_many(bytes: usize) -> usize {
        let mut list = 0;
        // SAFETY: the list is a local.
        unsafe { allocate_list(padded(Kind::NORMAL, bytes), &mut list) }.map_or(0, |()| list)
    }

    fn GC_get_kind_and_size(pointer: usize, size: *mut usize) -> c_int {
        let cell = MAP.view().cell(pointer);
        // SAFETY: the header's contract.
        unsafe { store(size, cell.map_or(0, |cell| cell.payload().len())) };
        cell.map_or(-1, |cell| cell.kind().index() as c_int)
    }
}

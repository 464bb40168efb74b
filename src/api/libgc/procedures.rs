//! Mark procedures and root hooks, and the functions with which they push and inspect marks.

use core::ffi::{c_int, c_uint};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::state::pushing::{pushing_to, with_tracer};
use super::state::variables::hook;
use crate::api::variable::Variable;
use crate::collect::{callback_marks, take_back_lock};
use crate::heap::MAP;
use crate::mark::{Rule, Tracer};
use crate::os::print::fatal;
use crate::span::{Span, WORD};

pub type Procedure = hook!((usize, usize, usize, usize) -> usize);

const RESERVED: usize = 8;

/// The program's mark procedures. Marker threads read them without the lock.
struct Procedures {
    by_index: [Variable<Procedure>; 64],
    next_index: AtomicUsize,
}

static PROCEDURES: Procedures =
    Procedures { by_index: [const { Variable::new(None) }; 64], next_index: AtomicUsize::new(RESERVED) };

pub fn call(index: usize, object: usize, environment: usize, tracer: &mut dyn Tracer) {
    /// There is no mark stack to show, but a procedure may check that it has room.
    const TOP: usize = 2 * WORD;
    const LIMIT: usize = 1 << 30;
    let Some(procedure) = PROCEDURES.by_index[index].get() else { return };
    // SAFETY: the contract of `GC_mark_proc`.
    pushing_to(tracer, || _ = unsafe { procedure(object, TOP, LIMIT, environment) });
}

pub fn entry(index: usize) -> Option<&'static Variable<Procedure>> {
    PROCEDURES.by_index.get(index)
}

fn new_procedure(procedure: Procedure) -> c_uint {
    let index = PROCEDURES.next_index.fetch_add(1, Relaxed);
    let Some(entry) = entry(index) else { fatal!("GC_new_proc: too many mark procedures") };
    entry.set(procedure);
    index as c_uint
}

unsafe fn push(caller: &str, start: usize, end: usize, rule: Rule) {
    // SAFETY: the caller vouches for the range.
    with_tracer(caller, |tracer| unsafe { tracer.words(Span::new(start, end), rule) });
}

/// Outside a stop no real mark changes: a new one would keep the object from being scanned, and a
/// lost one could free it. Only the answer of [`callback_marks::is_marked`] does, and not while markers may run.
fn set_mark(pointer: usize, is_marked: bool) {
    let Some(object) = MAP.view().object(pointer) else { return };
    if callback_marks::caller_is_marking() {
        if is_marked { callback_marks::set(object) } else { callback_marks::clear(object) }
    } else if let Some(collector) = take_back_lock() {
        if !collector.is_mid_cycle() && !object.is_marked() {
            object.whiten(is_marked);
        }
        collector.lend();
    }
}

export! {
    fn GC_new_proc(procedure: Procedure) -> c_uint { new_procedure(procedure) }
    fn GC_new_proc_inner(procedure: Procedure) -> c_uint { new_procedure(procedure) }

    fn GC_mark_and_push(pointer: usize, top: usize, _: usize, slot: usize) -> usize {
        with_tracer("GC_mark_and_push", |tracer| tracer.edge(slot, pointer, Rule::Stored));
        top
    }

    fn GC_push_all(start: usize, end: usize) {
        // SAFETY: the header's contract.
        unsafe { push("GC_push_all", start, end, Rule::Stored) }
    }

    fn GC_push_conditional(start: usize, end: usize, _: c_int) {
        // SAFETY: the header's contract.
        unsafe { push("GC_push_conditional", start, end, Rule::Stored) }
    }

    fn GC_push_all_eager(start: usize, end: usize) {
        // SAFETY: the header's contract.
        unsafe { push("GC_push_all_eager", start, end, Rule::Interior) }
    }

    fn GC_set_mark_bit(pointer: usize) { set_mark(pointer, true) }
    fn GC_clear_mark_bit(pointer: usize) { set_mark(pointer, false) }

    fn GC_enumerate_reachable_objects_inner(visit: unsafe extern "C-unwind" fn(usize, usize, usize), data: usize) {
        for object in MAP.blocks_in(MAP.bounds()).flat_map(|block| block.objects()).filter(|&object| callback_marks::is_marked(object)) {
            // SAFETY: the header's contract.
            unsafe { visit(object.start(), object.payload().len(), data) };
        }
    }
}

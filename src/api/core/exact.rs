//! Typed objects, root tracers, weak sweepers, ephemerons, and memory outside the heap.

use core::ffi::c_int;

use crate::api::libgc::state::hooks::{is_being_disclaimed, out_of_memory};
use crate::api::results::{null_with, status};
use crate::api::start::start;
use crate::collect::allocate::{Request, allocate};
use crate::collect::ending::{WeakSweeper, ephemerons};
use crate::collect::external::{self, Overdrawn};
use crate::collect::host::Callbacks;
use crate::collect::options::is_fast;
use crate::collect::{RootTracer, callback_marks, lock, triggers};
use crate::heap::{GRANULE, Kind, LARGEST_CELL, MAP, SizeClass, Trailer, Type, judge};
use crate::mark::layout::Layout;
use crate::mark::{Pair, Rule, Tracer};
use crate::os::print::report;
use crate::os::{Errno, arch, keeping_errno};
use crate::span::Span;
use crate::threads::Thread;

#[inline(never)]
fn allocate_slowly(request: Request) -> Option<Span> {
    start();
    let start = allocate(request)?;
    Some(Span::sized(arch::hold(start), MAP.view().block(start)?.size()))
}

/// Fills in the trailer of a typed object that has just been allocated, its type last.
#[inline(always)]
fn give_type(start: usize, end: usize, of: &'static Type, prepare: impl FnOnce(Trailer)) -> usize {
    // SAFETY: its kind has a type.
    let trailer = unsafe { Trailer::before(end) };
    prepare(trailer);
    trailer.set_type(Some(of));
    start
}

#[inline(never)]
extern "C-unwind" fn new_typed_slowly<P: FnOnce(Trailer)>(
    of: &'static Type,
    bytes: usize,
    kind: Kind,
    prepare: P,
) -> usize {
    let request = Request::typed(kind, of, bytes);
    let Some(cell) = request.at_once().or_else(|| allocate_slowly(request)) else { return out_of_memory(bytes) };
    give_type(cell.start, cell.end, of, prepare)
}

/// Allocates a typed object that is not counted.
#[inline(always)]
pub fn new_uncounted(kind: Kind, of: &'static Type, bytes: usize) -> usize {
    // All such kinds need the same room, so finding the size class need not wait for `kind` to be loaded.
    new_typed(kind, of, bytes, |bytes| Trailer::cell_bytes(Kind::TYPED, bytes), drop)
}

/// Allocates a typed object in a cell of `cell_bytes(bytes)`, and has `prepare` fill in the rest of its
/// trailer before the type.
#[inline(always)]
pub fn new_typed(
    kind: Kind,
    of: &'static Type,
    bytes: usize,
    cell_bytes: impl FnOnce(usize) -> usize,
    prepare: impl FnOnce(Trailer),
) -> usize {
    // Nothing but a bump is inlined, so that it needs no frame.
    if bytes <= LARGEST_CELL - GRANULE
        && let needed = cell_bytes(bytes)
        && is_fast(needed)
        && let Some(class) = SizeClass::of(needed)
        && let Some(Thread { mutator, .. }) = Thread::active()
    {
        let cursor = mutator.cursor(kind, class);
        if let Some(start) = mutator.bump(cursor) {
            return give_type(start, start + cursor.size(), of, prepare);
        }
    }
    new_typed_slowly(of, bytes, kind, prepare)
}

fn add<F: Copy>(callbacks: &mut Callbacks<F>, function: Option<F>, data: usize) -> c_int {
    let Some(function) = function else { return status(Err(Errno::EINVAL)) };
    status(callbacks.add(function, data).map_err(Errno::from))
}

fn remove<F: Copy>(callbacks: &mut Callbacks<F>, is_wanted: impl Fn(F, usize) -> bool) -> c_int {
    if callbacks.remove(is_wanted) { 0 } else { status(Err(Errno::ENOENT)) }
}

/// A thread that holds what a pair points to must be known, or the next collection could free it.
fn read_pair(pair: usize) -> Pair {
    let ephemeron = MAP.view().object(pair).filter(|object| object.kind() == Kind::EPHEMERON);
    if ephemeron.is_some() && !crate::collect::is_locked_by_caller() {
        crate::collect::attach::attach();
    }
    ephemeron.map(ephemerons::read).unwrap_or_default()
}

export! {
    fn GC_new(of: Option<&'static Type>, bytes: usize) -> usize {
        of.map_or_else(|| null_with(Errno::EINVAL), |of| new_uncounted(of.kind(), of, bytes))
    }

    fn GC_trace(tracer: *mut &mut dyn Tracer, pointer: usize) {
        if pointer != 0 {
            // SAFETY: the header's contract.
            unsafe { (*tracer).edge(0, pointer, Rule::Exact) }
        }
    }

    fn GC_type_of(pointer: usize) -> Option<&'static Type> {
        MAP.view().object(pointer)?.trailer()?.object_type().filter(|&of| Layout::of_type(of).is_none())
    }

    fn GC_add_root_tracer(trace: Option<RootTracer>, data: usize) -> c_int { add(&mut lock().root_tracers, trace, data) }
    fn GC_add_weak_sweeper(sweep: Option<WeakSweeper>, data: usize) -> c_int { add(&mut lock().endings.weak_sweepers, sweep, data) }

    fn GC_remove_root_tracer(trace: usize, data: usize) -> c_int {
        remove(&mut lock().root_tracers, |function, argument| (function as usize, argument) == (trace, data))
    }

    fn GC_remove_weak_sweeper(sweep: usize, data: usize) -> c_int {
        remove(&mut lock().endings.weak_sweepers, |function, argument| (function as usize, argument) == (sweep, data))
    }

    fn GC_is_marked(pointer: usize) -> c_int {
        (pointer != 0 && !is_being_disclaimed(pointer) && judge(pointer, callback_marks::is_marked)).into()
    }

    fn GC_add_external_bytes(bytes: usize) {
        // Only a thread that allocates with no lock has to be told. The others will find out as they take it.
        if external::add(bytes) && Thread::active().is_some() {
            keeping_errno(|| triggers::hasten_if_due(&mut lock()));
        }
    }

    fn GC_remove_external_bytes(bytes: usize) {
        if let Err(Overdrawn(total)) = external::remove(bytes) {
            report!("GC_remove_external_bytes({bytes}): only {total} bytes were added and not yet removed");
        }
    }

    fn GC_get_external_bytes() -> usize { external::total() }

    fn GC_ephemeron_new(key: usize, value: usize) -> usize {
        if key == 0 {
            return null_with(Errno::EINVAL);
        }
        ephemerons::note_key(key);
        let request = Request::new(Kind::EPHEMERON, size_of::<Pair>());
        let Some(cell) = request.at_once().or_else(|| allocate_slowly(request)) else { return null_with(Errno::ENOMEM) };
        // SAFETY: just allocated. A collection may see either store alone: with no key, the value is strong.
        unsafe { (cell.start as *mut Pair).write(Pair { key, value }) };
        cell.start
    }

    fn GC_ephemeron_key(pair: usize) -> usize { read_pair(pair).key }
    fn GC_ephemeron_value(pair: usize) -> usize { read_pair(pair).value }
}

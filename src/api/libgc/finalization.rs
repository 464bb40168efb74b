//! Finalizers and disappearing links.

use core::ffi::c_int;

use super::code;
use super::state::hooks::out_of_memory;
use super::state::variables::BYTES_PER_FINALIZER;
use crate::api::results::store;
use crate::api::start::start;
use crate::collect::attach::attach;
use crate::collect::ending::finalize;
use crate::collect::ending::finalizers::{Finalizer, Function, Order};
use crate::collect::ending::links::Refusal;
use crate::collect::{Locked, lock, stats, triggers};
use crate::heap::{MAP, Object};
use crate::os::print::report;
use crate::os::{OutOfMemory, keeping_errno};
use crate::span::WORD;

/// Where to store the finalizer that is replaced.
pub type Old = *mut Option<Function>;

/// The caller holds pointers, so it must be known.
fn attached_lock() -> Locked {
    start();
    attach();
    lock()
}

/// Returns the finalizer that the object had.
fn set_finalizer(object: Object, finalizer: Finalizer) -> Result<Option<Finalizer>, OutOfMemory> {
    let mut collector = attached_lock();
    let previous = collector.endings.finalizers.set(object, finalizer)?;
    if previous.is_none() {
        triggers::charge_for_finalizer(&mut collector, BYTES_PER_FINALIZER.get());
    }
    Ok(previous)
}

unsafe fn register(
    pointer: usize,
    function: Option<Function>,
    data: usize,
    order: Order,
    old: Old,
    old_data: *mut usize,
) {
    let previous = match (MAP.view().object(pointer), function) {
        (None, _) => Ok(None),
        (Some(object), _) if object.start() != pointer => {
            report!("GC_register_finalizer({pointer:#x}): points inside an object");
            Ok(None)
        }
        (Some(object), None) => Ok(attached_lock().endings.finalizers.unset(object)),
        (Some(object), Some(function)) => keeping_errno(|| set_finalizer(object, Finalizer { function, data, order })),
    };
    // As in libgc, a failure leaves the two results alone.
    let Ok(previous) = previous else {
        out_of_memory(size_of::<Finalizer>());
        return;
    };
    core::hint::black_box(pointer);
    // SAFETY: the caller's promise.
    unsafe {
        store(old, previous.map(|finalizer| finalizer.function));
        store(old_data, previous.map_or(0, |finalizer| finalizer.data));
    }
}

macro_rules! registrations {
    ($($name:ident: $order:ident,)*) => { export! {$(
        fn $name(pointer: usize, function: Option<Function>, data: usize, old: Old, old_data: *mut usize) {
            // SAFETY: the header's contract.
            unsafe { register(pointer, function, data, Order::$order, old, old_data) }
        }
    )*} };
}

registrations! {
    GC_register_finalizer: Topological,
    GC_register_finalizer_ignore_self: IgnoringSelf,
    GC_register_finalizer_no_order: Unordered,
    GC_register_finalizer_unreachable: Last,
}

/// Changes the registration of `link`, unless that is no place for one.
fn with_link(link: usize, change: impl FnOnce(Locked) -> Result<(), Refusal>) -> c_int {
    if link == 0 || !link.is_multiple_of(WORD) {
        report!("{link:#x} cannot be a disappearing link: it is not the address of an aligned word");
        return code::NOT_FOUND;
    }
    match keeping_errno(|| change(attached_lock())) {
        Ok(()) => code::SUCCESS,
        Err(Refusal::Duplicate) => code::DUPLICATE,
        Err(Refusal::NotFound) => code::NOT_FOUND,
        Err(Refusal::NoMemory) => code::NO_MEMORY,
    }
}

export! {
    fn GC_should_invoke_finalizers() -> c_int { (stats::READY_FINALIZERS.get() > 0).into() }

    fn GC_invoke_finalizers() -> c_int {
        start();
        finalize::run_ready().try_into().unwrap_or(c_int::MAX)
    }

    fn GC_finalize_all() {
        attached_lock().endings.finalizers.make_all_ready();
        while finalize::run_ready() > 0 {
            lock().endings.finalizers.make_all_ready();
        }
    }

    fn GC_general_register_disappearing_link(link: usize, object: usize) -> c_int {
        with_link(link, |mut collector| collector.endings.short_links.register(link, object))
    }

    fn GC_register_disappearing_link(link: usize) -> c_int {
        let holder = MAP.view().object(link).map_or(link, Object::start);
        with_link(link, |mut collector| collector.endings.short_links.register(link, holder))
    }

    fn GC_register_long_link(link: usize, object: usize) -> c_int {
        with_link(link, |mut collector| collector.endings.long_links.register(link, object))
    }

    fn GC_move_disappearing_link(from: usize, to: usize) -> c_int { with_link(to, |mut collector| collector.endings.short_links.relocate(from, to)) }
    fn GC_move_long_link(from: usize, to: usize) -> c_int { with_link(to, |mut collector| collector.endings.long_links.relocate(from, to)) }
    fn GC_unregister_disappearing_link(link: usize) -> c_int { lock().endings.short_links.unregister(link).is_ok().into() }
    fn GC_unregister_long_link(link: usize) -> c_int { lock().endings.long_links.unregister(link).is_ok().into() }
}

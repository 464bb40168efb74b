//! Threads, their stacks, and lending out the lock.

use core::ffi::{c_char, c_int, c_uint, c_void};

use super::libgc::code;
use super::start::start;
use super::variables::{GC_parallel, GC_stackbottom};
use crate::collect::attach::{self, attach};
use crate::collect::{is_locked_by_caller, lock, take_back_lock};
use crate::os::glibc::Descriptor;
use crate::os::print::{fatal, report};
use crate::os::pthread::{self, Routine};
use crate::os::{arch, keeping_errno, process, signal, stack};
use crate::span::Span;
use crate::threads::{Thread, stop};

fn attached() -> Option<&'static Thread> {
    start();
    Thread::current().or_else(attach)
}

/// Runs in the new thread. The record has kept the argument alive so far.
unsafe extern "C-unwind" fn begin_thread(record: usize) -> usize {
    // SAFETY: `GC_pthread_create` passes a record, whose parcel holds a routine and its argument.
    unsafe {
        let record = &*(record as *const Thread);
        let [routine, argument, ..] = record.parcel.get().expect("the thread is expected");
        attach::adopt(Some(record));
        core::mem::transmute::<usize, Routine>(routine)(argument)
    }
}

fn forget_result(thread: usize) {
    let collector = &mut *lock();
    collector.threads.forget_ended(&mut collector.heap, Some(thread));
}

fn lend_lock() {
    attached();
    lock().lend();
}

/// Ends a loan of the lock, even if the program's code unwinds.
struct Loan;

impl Drop for Loan {
    fn drop(&mut self) {
        drop(take_back_lock());
    }
}

fn chosen_signal(caller: &str, number: c_int) -> Option<c_int> {
    if !signal::is_catchable(number) && number != -1 {
        report!("{caller}({number}): not a signal that can be caught");
    }
    signal::is_catchable(number).then_some(number)
}

export! {
    fn GC_pthread_create(thread: *mut usize, attributes: *const c_void, routine: Routine, argument: usize) -> c_int {
        attached();
        let Some(record) = lock().threads.expect([routine as usize, argument]) else { return libc::EAGAIN };
        // SAFETY: the header's contract.
        let error = unsafe { pthread::pthread_create(thread, attributes, begin_thread, Span::of(record).start) };
        if error != 0 {
            let collector = &mut *lock();
            collector.threads.forget(&mut collector.heap, record);
        }
        error
    }

    fn GC_pthread_join(thread: usize, result: *mut usize) -> c_int {
        attached();
        // SAFETY: the header's contract. The next collection sees that the result was taken.
        unsafe { pthread::pthread_join(thread, result) }
    }

    fn GC_pthread_detach(thread: usize) -> c_int {
        // First, because afterwards a new thread may have the same name.
        forget_result(thread);
        // SAFETY: the header's contract.
        unsafe { pthread::pthread_detach(thread) }
    }

    fn GC_pthread_cancel(thread: usize) -> c_int {
        // SAFETY: the header's contract.
        unsafe { pthread::pthread_cancel(thread) }
    }

    fn GC_pthread_exit(result: usize) {
        // SAFETY: the header's contract.
        unsafe { pthread::pthread_exit(result) }
    }

    fn GC_pthread_sigmask(how: c_int, set: *const libc::sigset_t, old: *mut libc::sigset_t) -> c_int {
        // SAFETY: the header's contract.
        unsafe { pthread::sigmask_sparing(stop::suspend_signal(), how, set, old) }
    }

    fn GC_dlopen(path: *const c_char, flags: c_int) -> *mut c_void {
        // SAFETY: the header's contract.
        unsafe { libc::dlopen(path, flags) }
    }

    fn GC_register_my_thread(base: Option<&usize>) -> c_int {
        if Thread::current().is_some() {
            return code::DUPLICATE;
        }
        attached().map_or(code::NO_MEMORY, |thread| {
            thread.stated_bottom.set(base.copied().unwrap_or(0));
            code::SUCCESS
        })
    }

    fn GC_unregister_my_thread() -> c_int {
        attach::detach();
        code::SUCCESS
    }

    fn GC_thread_is_registered() -> c_int { Thread::current().is_some().into() }

    fn GC_get_stack_base(base: &mut usize) -> c_int {
        let own = keeping_errno(|| Descriptor::current(process::tid())?.stack());
        let main = || (process::tid() == process::pid()).then(process::initial_stack_pointer);
        own.map(|stack| stack.end).or_else(main).map(|bottom| *base = bottom).map_or(code::UNIMPLEMENTED, |()| code::SUCCESS)
    }

    fn GC_call_with_stack_base(function: unsafe extern "C-unwind" fn(*mut usize, usize) -> usize, data: usize) -> usize {
        let mut base = 0;
        base = Span::of(&base).start;
        // SAFETY: the header's contract. Holding the result keeps this frame in place.
        arch::hold(unsafe { function(&mut base, data) })
    }

    fn GC_get_my_stackbottom(base: &mut usize) -> Option<&'static Thread> {
        let thread = attached()?;
        let _locked = (!is_locked_by_caller()).then(lock);
        let stated = if thread.has_main_stack() { GC_stackbottom.get() } else { thread.stated_bottom.get() };
        *base = if stated != 0 { stated } else { thread.stack().end };
        Some(thread)
    }

    fn GC_set_stackbottom(thread: Option<&'static Thread>, base: &usize) {
        match thread.or_else(Thread::current) {
            Some(thread) if !thread.has_main_stack() => thread.stated_bottom.set(*base),
            _ => GC_stackbottom.set(*base),
        }
    }

    fn GC_clear_stack(result: usize) -> usize {
        stack::scrub::<2048>();
        result
    }

    fn GC_do_blocking(function: Routine, data: usize) -> usize {
        start();
        // SAFETY: the header's contract.
        attach::blocking(|| unsafe { function(data) })
    }

    fn GC_call_with_gc_active(function: Routine, data: usize) -> usize {
        start();
        // SAFETY: the header's contract.
        attach::active(|| unsafe { function(data) })
    }

    fn GC_alloc_lock() { lend_lock() }
    fn GC_alloc_unlock() { drop(Loan) }

    fn GC_call_with_alloc_lock(function: Routine, data: usize) -> usize {
        lend_lock();
        let _loan = Loan;
        // SAFETY: the header's contract.
        unsafe { function(data) }
    }

    fn GC_stop_world_external() {
        attached();
        let mut collector = lock();
        if collector.stop_world().is_none() {
            fatal!("GC_stop_world_external: the world cannot be stopped");
        }
        collector.lend();
    }

    fn GC_start_world_external() { take_back_lock().map_or((), |mut collector| collector.start_world()) }

    fn GC_set_suspend_signal(number: c_int) { stop::choose_signals(chosen_signal("GC_set_suspend_signal", number), None) }
    fn GC_set_thr_restart_signal(number: c_int) { stop::choose_signals(None, chosen_signal("GC_set_thr_restart_signal", number)) }
    fn GC_get_suspend_signal() -> c_int { stop::suspend_signal() }
    fn GC_get_thr_restart_signal() -> c_int { stop::restart_signal() }

    fn GC_set_markers_count(count: c_uint) { lock().set_markers(count as usize) }

    fn GC_get_parallel() -> c_int {
        start();
        if !is_locked_by_caller() {
            GC_parallel.set(keeping_errno(|| lock().markers()) as c_int - 1);
        }
        GC_parallel.get()
    }
}

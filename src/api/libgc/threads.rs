//! Creating and registering threads, and choosing the signals and the number of marker threads.

use core::ffi::{c_char, c_int, c_uint, c_void};

use super::code;
use super::state::variables::{GC_parallel, publish_markers};
use crate::api::start::start;
use crate::collect::attach::{self, attach};
use crate::collect::{is_locked_by_caller, lock};
use crate::os::print::report;
use crate::os::pthread::{self, Routine};
use crate::os::{keeping_errno, signal};
use crate::span::Span;
use crate::threads::Thread;

/// The calling thread, which the collector knows from here on.
pub fn attached() -> Option<&'static Thread> {
    start();
    Thread::current().or_else(attach)
}

/// Runs in the new thread. The record has kept the argument alive so far.
unsafe extern "C-unwind" fn begin_thread(record: usize) -> usize {
    // SAFETY: `GC_pthread_create` passes a record, which holds a routine and its argument.
    unsafe {
        let record = &*(record as *const Thread);
        let [routine, argument] = record.start.get();
        attach::adopt(Some(record));
        core::mem::transmute::<usize, Routine>(routine)(argument)
    }
}

fn forget_result(thread: usize) {
    let collector = &mut *lock();
    collector.threads.forget_result(&mut collector.heap, thread);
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
        let Ok(record) = lock().threads.expect([routine as usize, argument]) else { return libc::EAGAIN };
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
        unsafe { pthread::sigmask_sparing(signal::for_stopping(), how, set, old) }
    }

    fn GC_dlopen(path: *const c_char, flags: c_int) -> *mut c_void {
        // SAFETY: the header's contract.
        unsafe { libc::dlopen(path, flags) }
    }

    fn GC_register_my_thread(base: Option<&usize>) -> c_int {
        if Thread::current().is_some() {
            return code::DUPLICATE;
        }
        let Some(thread) = attached() else { return code::NO_MEMORY };
        thread.stated_bottom.set(base.copied().unwrap_or(0));
        code::SUCCESS
    }

    fn GC_unregister_my_thread() -> c_int {
        attach::detach();
        code::SUCCESS
    }

    fn GC_thread_is_registered() -> c_int { Thread::current().is_some().into() }

    fn GC_set_suspend_signal(number: c_int) { lock().threads.choose_signals(chosen_signal("GC_set_suspend_signal", number), None) }
    fn GC_set_thr_restart_signal(number: c_int) { lock().threads.choose_signals(None, chosen_signal("GC_set_thr_restart_signal", number)) }
    fn GC_get_suspend_signal() -> c_int { signal::for_stopping() }
    fn GC_get_thr_restart_signal() -> c_int { signal::for_restarting() }

    fn GC_set_markers_count(count: c_uint) { lock().resources.set_markers(count as usize) }

    fn GC_get_parallel() -> c_int {
        start();
        if !is_locked_by_caller() {
            publish_markers(keeping_errno(|| lock().resources.markers()));
        }
        GC_parallel.get()
    }
}

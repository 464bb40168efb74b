//! Where a thread's stack begins, and the stretches in which the thread keeps off the heap.

use core::ffi::c_int;

use super::code;
use super::state::variables::GC_stackbottom;
use super::threads::attached;
use crate::api::core::control::lock_unless_held;
use crate::api::start::start;
use crate::collect::attach;
use crate::os::glibc::Descriptor;
use crate::os::pthread::Routine;
use crate::os::{arch, keeping_errno, process, stack};
use crate::span::Span;
use crate::threads::{Thread, parking};

export! {
    fn GC_get_stack_base(base: &mut usize) -> c_int {
        let own = keeping_errno(|| Descriptor::current()?.stack());
        let main = || (process::tid() == process::pid()).then(process::initial_stack_pointer);
        let Some(bottom) = own.map(|stack| stack.end).or_else(main) else { return code::UNIMPLEMENTED };
        *base = bottom;
        code::SUCCESS
    }

    fn GC_call_with_stack_base(function: unsafe extern "C-unwind" fn(*mut usize, usize) -> usize, data: usize) -> usize {
        let mut base = 0;
        base = Span::of(&base).start;
        // SAFETY: the header's contract. Holding the result keeps this frame in place.
        arch::hold(unsafe { function(&mut base, data) })
    }

    fn GC_get_my_stackbottom(base: &mut usize) -> Option<&'static Thread> {
        let thread = attached()?;
        let _locked = lock_unless_held();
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
        let result = attach::blocking(|| unsafe { function(data) });
        parking::wait_if_deferred();
        result
    }

    fn GC_call_with_gc_active(function: Routine, data: usize) -> usize {
        start();
        attach::active(|| {
            parking::wait_if_deferred();
            // SAFETY: the header's contract.
            unsafe { function(data) }
        })
    }
}

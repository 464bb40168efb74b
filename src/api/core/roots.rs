//! Adding and removing roots, and saying which words count.

use core::ffi::{c_int, c_uint};

use crate::api::results::status;
use crate::api::start::start;
use crate::collect::attach::attach;
use crate::collect::lock;
use crate::mark::boxing::Boxing;
use crate::os::Errno;
use crate::os::print::report;
use crate::span::Span;
use crate::threads::Thread;

export! {
    fn GC_add_roots(start: usize, end: usize) {
        let range = Span::new(start, end).whole_words();
        // The caller cannot be told, and going on would free what the range points to.
        if !range.is_empty() && lock().roots.ranges.add(range).is_err() {
            report!("GC_add_roots({start:#x}, {end:#x}): out of memory, so collection is now disabled");
            // SAFETY: it takes no arguments.
            unsafe { super::control::GC_disable() };
        }
    }

    fn GC_remove_roots(start: usize, end: usize) { lock().roots.ranges.remove(Span::new(start, end)) }

    fn GC_register_stack(lowest: usize, bytes: usize) -> c_int {
        let Some(end) = lowest.checked_add(bytes).filter(|_| lowest != 0 && bytes != 0) else {
            return status(Err(Errno::EINVAL));
        };
        let mut collector = lock();
        collector.roots.stacks.remove(lowest);
        status(collector.roots.stacks.insert(lowest, end).map_err(|_| Errno::ENOMEM))
    }

    fn GC_unregister_stack(lowest: usize) -> c_int { status(lock().roots.stacks.remove(lowest).map(drop).ok_or(Errno::ENOENT)) }
    fn GC_set_exact_roots(on: c_int) { lock().roots.are_exact = on != 0 }

    fn GC_set_thread_exact_roots(on: c_int) -> c_int {
        let Some(thread) = Thread::current().or_else(|| { start(); attach() }) else { return status(Err(Errno::ENOMEM)) };
        thread.has_exact_roots.replace(on != 0).into()
    }

    fn GC_set_pointer_mask(mask: usize) { Boxing::set_mask(mask) }
    fn GC_get_pointer_mask() -> usize { Boxing::current().mask }
    fn GC_get_pointer_shift() -> c_uint { Boxing::current().shift }

    fn GC_set_pointer_shift(shift: c_uint) {
        if Boxing::set_shift(shift).is_err() {
            report!("GC_set_pointer_shift({shift}): a word has only {} bits, so the call is ignored", usize::BITS);
        }
    }
}

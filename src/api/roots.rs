//! Adding and removing roots.

use core::ffi::{c_char, c_int};

use super::status;
use super::variables::{GC_no_dls, WANTS_LIBRARY, hook};
use crate::collect::lock;
use crate::mark::rules;
use crate::os::Errno;
use crate::os::print::{fatal, report};
use crate::span::Span;
use crate::threads::fork;

export! {
    fn GC_add_roots(start: usize, end: usize) {
        let range = Span::new(start, end).whole_words();
        // The caller cannot be told, and going on would free what the range points to.
        if !range.is_empty() && lock().roots.ranges.add(range).is_none() {
            report!("GC_add_roots({start:#x}, {end:#x}): out of memory, so collection is now disabled");
            // SAFETY: it takes no arguments.
            unsafe { super::control::GC_disable() };
        }
    }

    fn GC_remove_roots(start: usize, end: usize) { lock().roots.ranges.remove(Span::new(start, end)) }
    fn GC_clear_roots() { lock().roots.ranges.remove(Span::new(0, usize::MAX)) }

    fn GC_exclude_static_roots(start: usize, end: usize) {
        // With no memory the range is still scanned, which is safe.
        let _ = lock().roots.excluded.push(Span::new(start, end).whole_words());
    }

    fn GC_clear_exclusion_table() { lock().roots.excluded.clear() }
    fn GC_register_has_static_roots_callback(filter: hook!((*const c_char, usize, usize) -> c_int)) { WANTS_LIBRARY.set(filter) }

    fn GC_register_displacement(offset: usize) {
        if rules::allow_displacement(offset).is_none() {
            fatal!("GC_register_displacement({offset}): the offset must be under 4096");
        }
    }

    fn GC_is_tmp_root(address: usize) -> c_int {
        let mut is_found = false;
        let mut search = |module: &crate::os::loader::Module<'_>| {
            module.for_each_data_segment(|segment| is_found |= !module.is_program && segment.contains(address));
        };
        fork::with_modules(|modules| modules.for_each(&mut search));
        (is_found && GC_no_dls.get() == 0).into()
    }

    fn GC_register_stack(lowest: usize, bytes: usize) -> c_int {
        let end = lowest.checked_add(bytes).filter(|_| lowest != 0 && bytes != 0);
        let mut collector = lock();
        status(end.ok_or(Errno::EINVAL).and_then(|end| {
            collector.roots.stacks.remove(lowest);
            collector.roots.stacks.insert(lowest, end).ok().ok_or(Errno::ENOMEM)
        }))
    }

    fn GC_unregister_stack(lowest: usize) -> c_int { status(lock().roots.stacks.remove(lowest).map(drop).ok_or(Errno::ENOENT)) }
    fn GC_set_exact_roots(on: c_int) { lock().roots.are_exact = on != 0 }
}

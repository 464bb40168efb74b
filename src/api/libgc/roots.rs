//! Choosing which static data, and which pointers into an object, count.

use core::ffi::{c_char, c_int};

use super::state::variables::{GC_no_dls, WANTS_LIBRARY, hook};
use crate::collect::lock;
use crate::mark::rules;
use crate::os::loader::Modules;
use crate::os::print::fatal;
use crate::span::Span;

export! {
    fn GC_clear_roots() { lock().roots.ranges.remove(Span::new(0, usize::MAX)) }

    fn GC_exclude_static_roots(start: usize, end: usize) {
        // With no memory the range is still scanned, which is safe.
        let _ = lock().roots.excluded.push(Span::new(start, end).whole_words());
    }

    fn GC_clear_exclusion_table() { lock().roots.excluded.clear() }
    fn GC_register_has_static_roots_callback(filter: hook!((*const c_char, usize, usize) -> c_int)) { WANTS_LIBRARY.set(filter) }

    fn GC_register_displacement(offset: usize) {
        if !rules::allow_displacement(offset) {
            fatal!("GC_register_displacement({offset}): the offset must be under 4096");
        }
    }

    fn GC_is_tmp_root(address: usize) -> c_int {
        let mut is_found = false;
        let mut search = |module: &crate::os::loader::Module<'_>| {
            module.for_each_data_segment(|segment| is_found |= !module.is_program && segment.contains(address));
        };
        Modules::hold(|modules| modules.for_each(&mut search));
        (is_found && GC_no_dls.get() == 0).into()
    }
}

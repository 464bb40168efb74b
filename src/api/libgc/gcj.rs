//! Objects whose first word points to a class, which holds their descriptor.

use core::ffi::c_int;

use super::kinds::{Size, known_kind, new_kind};
use super::state::variables::{exported_variables, variables};
use super::{layouts, procedures};
use crate::api::core::allocate::allocate;
use crate::api::core::control::lock_unless_held;
use crate::api::variable::Variable;
use crate::os::print::fatal;
use crate::span::WORD;

/// Tells the mark procedure that the object is from `GC_debug_gcj_malloc`.
const DEBUG_ENVIRONMENT: usize = 1;

exported_variables! {
    GC_gcj_kind: c_int = 0;
    GC_gcj_debug_kind: c_int = 0;
}

fn allocate_with_class(kind: c_int, bytes: usize, class: usize) -> usize {
    if kind == 0 {
        fatal!("GC_gcj_malloc: GC_init_gcj_malloc has not been called");
    }
    let object = allocate(known_kind(kind), bytes);
    if object != 0 {
        // SAFETY: every object has a first word.
        unsafe { (object as *mut usize).write(class) };
    }
    object
}

export! {
    fn GC_init_gcj_malloc(index: c_int, procedure: procedures::Procedure) {
        let _locked = lock_unless_held();
        if GC_gcj_kind.get() != 0 {
            return;
        }
        let Some(entry) = usize::try_from(index).ok().and_then(procedures::entry) else {
            fatal!("GC_init_gcj_malloc: {index} is not the index of a mark procedure");
        };
        entry.set(procedure);
        let by_procedure = layouts::procedure_descriptor(index as usize, DEBUG_ENVIRONMENT);
        GC_gcj_debug_kind.set(new_kind(by_procedure, Size::Ignored).index() as c_int);
        GC_gcj_kind.set(new_kind(layouts::class_descriptor(WORD), Size::Ignored).index() as c_int);
    }

    fn GC_gcj_malloc(bytes: usize, class: usize) -> usize { allocate_with_class(GC_gcj_kind.get(), bytes, class) }
    fn GC_debug_gcj_malloc(bytes: usize, class: usize) -> usize { allocate_with_class(GC_gcj_debug_kind.get(), bytes, class) }
}

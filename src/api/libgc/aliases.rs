//! Names for what another function already does, and for what needs no doing here.

use core::ffi::{c_char, c_int};

use super::finalization::*;
use super::gcj::GC_gcj_malloc;
use super::kinds::{GC_generic_malloc, GC_malloc_explicitly_typed};
use super::roots::GC_register_displacement;
use crate::api::core::allocate::*;
use crate::collect::ending::finalizers::Function;

/// Each passes on its arguments. A `GC_debug_*` function ignores those that follow, as C allows.
macro_rules! aliases {
    ($($($name:ident)|+ = $target:ident $parameters:tt $(-> $result:ty)?;)*) => {
        $(aliases! { @each [$($name)+] $target $parameters [$($result)?] })*
    };
    (@each [$($name:ident)+] $target:ident $parameters:tt $result:tt) => {
        $(aliases! { @one $name $target $parameters $result })+
    };
    (@one $name:ident $target:ident ($($parameter:ident: $type:ty),*) [$($result:ty)?]) => {
        export! {
            fn $name($($parameter: $type),*) $(-> $result)? {
                // SAFETY: the same contract.
                unsafe { $target($($parameter),*) }
            }
        }
    };
}

aliases! {
    GC_malloc_ignore_off_page | GC_malloc_stubborn | GC_debug_malloc | GC_debug_malloc_ignore_off_page
        | GC_debug_malloc_stubborn | GC_debug_malloc_replacement = GC_malloc(bytes: usize) -> usize;
    GC_malloc_atomic_ignore_off_page | GC_debug_malloc_atomic | GC_debug_malloc_atomic_ignore_off_page
        = GC_malloc_atomic(bytes: usize) -> usize;
    GC_debug_malloc_uncollectable = GC_malloc_uncollectable(bytes: usize) -> usize;
    GC_debug_malloc_atomic_uncollectable = GC_malloc_atomic_uncollectable(bytes: usize) -> usize;
    GC_debug_realloc | GC_debug_realloc_replacement = GC_realloc(pointer: usize, bytes: usize) -> usize;
    GC_debug_strdup = GC_strdup(text: *const c_char) -> usize;
    GC_debug_strndup = GC_strndup(text: *const c_char, limit: usize) -> usize;
    GC_debug_free = GC_free(pointer: usize);
    GC_debug_register_displacement = GC_register_displacement(offset: usize);
    GC_debug_ptr_store_and_dirty = GC_ptr_store_and_dirty(slot: *mut usize, value: usize);
    GC_malloc_kind | GC_malloc_kind_global | GC_generic_malloc_ignore_off_page | GC_generic_malloc_uncollectable
        | GC_generic_or_special_malloc | GC_debug_generic_or_special_malloc
        = GC_generic_malloc(bytes: usize, kind: c_int) -> usize;
    GC_gcj_malloc_ignore_off_page = GC_gcj_malloc(bytes: usize, class: usize) -> usize;
    GC_malloc_explicitly_typed_ignore_off_page = GC_malloc_explicitly_typed(bytes: usize, layout: usize) -> usize;

    GC_debug_register_finalizer
        = GC_register_finalizer(object: usize, new: Option<Function>, data: usize, old: Old, old_data: *mut usize);
    GC_debug_register_finalizer_ignore_self
        = GC_register_finalizer_ignore_self(object: usize, new: Option<Function>, data: usize, old: Old, old_data: *mut usize);
    GC_debug_register_finalizer_no_order
        = GC_register_finalizer_no_order(object: usize, new: Option<Function>, data: usize, old: Old, old_data: *mut usize);
    GC_debug_register_finalizer_unreachable
        = GC_register_finalizer_unreachable(object: usize, new: Option<Function>, data: usize, old: Old, old_data: *mut usize);
}

/// Each ignores whatever arguments it is given.
macro_rules! without_effect {
    ($($name:ident)*) => { export! { $(fn $name() {})* } };
}

without_effect! {
    // The kernel tracks writes.
    GC_change_stubborn GC_end_stubborn_change GC_debug_change_stubborn GC_debug_end_stubborn_change
    // These happen by themselves.
    GC_allow_register_threads GC_register_altstack GC_start_mark_threads GC_push_finalizer_structures
    GC_set_handle_fork GC_atfork_prepare GC_atfork_parent GC_atfork_child
    // These concern structures that do not exist here.
    GC_deinit GC_print_free_list GC_register_describe_type_fn
    // Being called is its whole job.
    GC_noop1
}

export! {
    fn GC_ptr_store_and_dirty(slot: *mut usize, value: usize) {
        // SAFETY: the header's contract.
        unsafe { slot.write(value) }
    }

    fn GC_incremental_protection_needs() -> c_int { 0 }
}

//! Disclaim procedures, and the objects that carry their own finalizer.

use core::ffi::c_int;

use super::kinds::{Size, known_kind, new_kind};
use super::state::disclaiming::{self, Procedure, Referents};
use crate::api::core::allocate::allocate;
use crate::api::core::control::lock_unless_held;
use crate::api::variable::Variable;
use crate::collect::ending::finalizers::Function;
use crate::heap::Kind;
use crate::mark::rules;
use crate::span::WORD;

#[repr(C)]
pub struct Closure {
    function: Option<Function>,
    data: usize,
}

/// The kind whose objects begin with the address of their closure.
static FINALIZED_KIND: Variable<Option<Kind>> = Variable::new(None);

fn finalized_kind() -> Kind {
    if let Some(kind) = FINALIZED_KIND.get() {
        return kind;
    }
    let _locked = lock_unless_held();
    // Another thread may have made it while this one waited.
    FINALIZED_KIND.get().unwrap_or_else(|| {
        let kind = new_kind(0, Size::Added);
        rules::allow_displacement(WORD);
        disclaiming::register(kind, Some(finalize), Referents::Protected);
        FINALIZED_KIND.set(Some(kind));
        kind
    })
}

unsafe extern "C-unwind" fn finalize(start: usize) -> c_int {
    // SAFETY: the first word is null or a closure, and the rest is the contract of `GC_finalized_malloc`.
    unsafe {
        if let Some(&Closure { function: Some(function), data }) = (start as *const Option<&Closure>).read() {
            function(start + WORD, data);
        }
    }
    0
}

export! {
    fn GC_register_disclaim_proc(kind: c_int, procedure: Procedure, keeps_contents: c_int) {
        let referents = if keeps_contents != 0 { Referents::Protected } else { Referents::Unprotected };
        let _locked = lock_unless_held();
        disclaiming::register(known_kind(kind), procedure, referents);
    }

    fn GC_init_finalized_malloc() { finalized_kind(); }

    fn GC_finalized_malloc(bytes: usize, closure: *const Closure) -> usize {
        let start = allocate(finalized_kind(), bytes.saturating_add(WORD));
        if start == 0 {
            return 0;
        }
        // SAFETY: it was allocated with room for this word.
        unsafe { (start as *mut *const Closure).write(closure) };
        start + WORD
    }
}

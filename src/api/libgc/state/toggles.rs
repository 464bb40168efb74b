//! Toggle references: strong or weak, as the program decides before each collection.

use core::ffi::c_int;

use super::variables::{hook, variables};
use crate::api::libgc::code;
use crate::api::variable::Variable;
use crate::collect::lock;
use crate::containers::Buffer;
use crate::heap::survives;
use crate::mark::{Rule, Tracer};
use crate::os::Lock;

const DROP: c_int = 0;
const STRONG: c_int = 1;

variables! {
    DECIDE: hook!((usize) -> c_int) = None, GC_set_toggleref_func, GC_get_toggleref_func;
}

/// Each object, and whether the reference is strong. Taken only under the collector's lock.
static TOGGLES: Lock<Buffer<(usize, bool)>> = Lock::new(Buffer::new());

pub fn decide() {
    let Some(decide) = DECIDE.get() else { return };
    TOGGLES.lock().retain(|(object, is_strong)| {
        // SAFETY: the contract of `GC_toggleref_func`.
        let status = unsafe { decide(*object) };
        *is_strong = status == STRONG;
        status != DROP
    });
}

pub fn trace(tracer: &mut dyn Tracer) {
    for &(object, is_strong) in TOGGLES.lock().iter() {
        if is_strong {
            tracer.edge(0, object, Rule::Exact);
        }
    }
}

pub fn forget_dead() {
    TOGGLES.lock().retain(|(object, _)| survives(*object));
}

export! {
    fn GC_toggleref_add(object: usize, is_strong: c_int) -> c_int {
        let _locked = lock();
        let is_kept = DECIDE.get().is_none() || TOGGLES.lock().push((object, is_strong != 0)).is_ok();
        if is_kept { code::SUCCESS } else { code::NO_MEMORY }
    }
}

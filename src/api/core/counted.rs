//! Objects with reference counts.

use core::sync::atomic::Ordering::Relaxed;

use super::exact::new_typed;
use crate::api::results::null_with;
use crate::collect::ending::counts::{self, Refusal};
use crate::collect::ending::free;
use crate::heap::{Kind, Trailer, Type};
use crate::os::Errno;
use crate::os::print::report;

#[inline(always)]
fn change(caller: &str, pointer: usize, change: fn(usize) -> Result<(), Refusal>) {
    if pointer != 0
        && let Err(refusal) = change(pointer)
    {
        report!("{caller}({pointer:#x}): {refusal}");
    }
}

export! {
    fn GC_rc_new(of: Option<&'static Type>, bytes: usize) -> usize {
        let Some(of) = of else { return null_with(Errno::EINVAL) };
        let cell_bytes = |bytes| Trailer::cell_bytes(Kind::COUNTED, bytes);
        // SAFETY: the kind is counted.
        new_typed(Kind::COUNTED, of, bytes, cell_bytes, |trailer| unsafe { trailer.counts() }.count.store(1, Relaxed))
    }

    fn GC_incref(pointer: usize) { change("GC_incref", pointer, counts::take) }
    fn GC_decref(pointer: usize) { change("GC_decref", pointer, free::release_count) }
    fn GC_refcount(pointer: usize) -> usize { counts::counted(pointer).map_or(0, |(_, counts)| counts.count.load(Relaxed) as usize) }
}

//! Making layouts, and objects that have one.

use core::ffi::{CStr, c_char};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::exact::new_uncounted;
use super::fields::{Field, join};
use crate::api::results::null_with;
use crate::api::start::start;
use crate::collect::lock;
use crate::containers::Buffer;
use crate::heap::MAP;
use crate::mark::layout::{Layout, Row};
use crate::os::print::{Printable, report};
use crate::os::{Errno, Mapping, OutOfMemory};

type Destroy = Option<unsafe extern "C-unwind" fn(usize)>;

/// Zeroed memory that is never freed. It is not the heap's, where it would count as a live object.
/// The caller holds the collector's lock.
fn permanent_memory(bytes: usize) -> Result<usize, OutOfMemory> {
    const CHUNK: usize = 32 << 10;
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    static LEFT: AtomicUsize = AtomicUsize::new(0);
    let bytes = bytes.next_multiple_of(align_of::<Layout>().max(align_of::<Row>()));
    if LEFT.load(Relaxed) < bytes {
        let chunk = Mapping::new(bytes.max(CHUNK))?.leak();
        NEXT.store(chunk.start, Relaxed);
        LEFT.store(chunk.len(), Relaxed);
    }
    LEFT.fetch_sub(bytes, Relaxed);
    Ok(NEXT.fetch_add(bytes, Relaxed))
}

/// Copies `items` to permanent memory. The caller holds the collector's lock.
fn keep<T>(items: &[T]) -> Result<&'static [T], OutOfMemory> {
    let copy = permanent_memory(size_of_val(items).max(1))? as *mut T;
    // SAFETY: the memory is fresh and aligned, and nothing that is kept here has a destructor.
    unsafe {
        copy.copy_from_nonoverlapping(items.as_ptr(), items.len());
        Ok(core::slice::from_raw_parts(copy, items.len()))
    }
}

fn label(name: Option<&CStr>) -> Printable<'_> {
    Printable(name.map_or(b"NULL", CStr::to_bytes))
}

fn make_layout(name: Option<&CStr>, fields: &[Field], destroy: Destroy) -> Result<&'static Layout, Errno> {
    start();
    // A thread that makes a mapping must not be stopped meanwhile.
    let _locked = lock();
    let mut rows = Buffer::<Row>::new();
    for (index, field) in fields.iter().enumerate() {
        let mut row = match field.row() {
            Ok(row) => row,
            Err(fault) => {
                report!("GC_make_layout({}): fields[{index}]: {fault}", label(name));
                return Err(Errno::EINVAL);
            }
        };
        if let Some(joined) = rows.last().and_then(|last| join(last, &row)) {
            rows.pop();
            row = joined;
        }
        rows.push(row)?;
    }
    let name = match name {
        Some(name) => keep(name.to_bytes_with_nul())?.as_ptr().cast(),
        None => core::ptr::null(),
    };
    Ok(&keep(&[Layout::new(name, keep(&rows)?, destroy)])?[0])
}

export! {
    fn GC_make_layout(name: *const c_char, fields: *const Field, count: usize, destroy: Destroy) -> usize {
        // SAFETY: the header's contract.
        let name = (!name.is_null()).then(|| unsafe { CStr::from_ptr(name) });
        if count > 0 && fields.is_null() {
            report!("GC_make_layout({}): fields is NULL, but field_count is {count}", label(name));
            return null_with(Errno::EINVAL);
        }
        // SAFETY: the header's contract.
        let fields = if count == 0 { &[] } else { unsafe { core::slice::from_raw_parts(fields, count) } };
        make_layout(name, fields, destroy).map_or_else(null_with, |layout| core::ptr::from_ref(layout) as usize)
    }

    fn GC_new_with_layout(layout: Option<&'static Layout>, bytes: usize) -> usize {
        let Some(layout) = layout else { return null_with(Errno::EINVAL) };
        new_uncounted(layout.kind, &layout.as_type, bytes)
    }

    fn GC_layout_of(pointer: usize) -> Option<&'static Layout> {
        Layout::of_type(MAP.view().object(pointer)?.trailer()?.object_type()?)
    }
}

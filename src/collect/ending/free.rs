//! Freeing an object at the program's word.

use core::fmt;

use super::{counts, destroy, discard};
use crate::collect::attach::attach;
use crate::heap::{Kind, MAP, Object, flag};
use crate::os::{arch, keeping_errno};
use crate::threads::Thread;

/// Why a pointer cannot be freed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    Foreign,
    Interior,
    AlreadyFreed,
    Counted,
}

impl fmt::Display for Refusal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Refusal::Foreign => "not a heap pointer",
            Refusal::Interior => "points inside an object",
            Refusal::AlreadyFreed => "already freed",
            Refusal::Counted => "the object is counted: release it with GC_decref",
        })
    }
}

/// The object that starts at `pointer`, if the program may free it.
#[inline]
pub fn owned_object(pointer: usize) -> Result<Object, Refusal> {
    let view = MAP.view();
    let Some(cell) = view.cell(pointer) else {
        return Err(if view.was_freed(pointer) { Refusal::AlreadyFreed } else { Refusal::Foreign });
    };
    if cell.start() != pointer {
        Err(if cell.is_free() { Refusal::AlreadyFreed } else { Refusal::Interior })
    } else if cell.is_free() || cell.is_reserved(Thread::current().map(|thread| &thread.mutator)) {
        Err(Refusal::AlreadyFreed)
    } else if cell.kind() == Kind::COUNTED {
        Err(Refusal::Counted)
    } else {
        Ok(cell)
    }
}

/// Frees a plain cell if that needs no lock, and says whether it did.
#[inline(always)]
pub fn free_at_once(pointer: usize) -> bool {
    let is_plain = |cell: &Object| cell.block.flags() & (flag::LARGE | flag::SPECIAL | flag::ATTACHED) == 0;
    let Some(cell) = MAP.view().object(pointer).filter(is_plain) else { return false };
    let Some(thread) = Thread::active() else { return false };
    let cursor = thread.mutator.cursor_for(cell);
    // SAFETY: it is an allocated cell of the cursor's, and the program gives it up.
    cell.start() == pointer && !cursor.holds(pointer) && unsafe { cursor.keep(pointer) }
}

/// Frees any object, after its `destroy` if it has one.
pub fn free(pointer: usize) -> Result<(), Refusal> {
    let object = owned_object(pointer)?;
    keeping_errno(
        || {
            if object.kind().is_mortal() { destroy::destroy_and_free(object) } else { discard::discard(object) }
        },
    );
    arch::hold(pointer);
    Ok(())
}

/// Releases a count, and ends the object if that was its last.
#[inline]
pub fn release_count(pointer: usize) -> Result<(), counts::Refusal> {
    // A thread that changes counts has to stop for collections.
    attach();
    if let Some(object) = counts::release(pointer)? {
        destroy::destroy_and_free(object);
    }
    Ok(())
}

//! Freeing an object at the program's word.

use core::fmt;

use super::options::{Log, options};
use super::{Collector, destroy, lock, stats};
use crate::heap::{Contents, Kind, MAP, Object, flag};
use crate::os::print::{Printable, log};
use crate::os::{arch, keeping_errno};
use crate::threads::Thread;

const POISON: u8 = 0xdb;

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
    keeping_errno(|| if object.kind() == Kind::MORTAL { destroy::destroy_and_free(object) } else { discard(object) });
    arch::hold(pointer);
    Ok(())
}

/// Frees an object without calling its type.
pub fn discard(object: Object) {
    // No scan takes an `Object` for a pointer, and a collection must not free it first.
    let start = arch::hold(object.start());
    let may_cache = !object.block.is_large() && !options().watches_objects();
    let may_cache = may_cache && !matches!(object.kind().contents(), Contents::Custom | Contents::Pair);
    let mutator = Thread::active().map(|thread| &thread.mutator).filter(|_| may_cache);
    let keep = || {
        object.trailer().inspect(|trailer| trailer.set_type(None));
        // SAFETY: it is an allocated cell of the cursor's, and the program gives it up.
        mutator.is_some_and(|mutator| unsafe { mutator.cursor_for(object).keep(start) })
    };
    if may_cache && object.block.flags() & flag::ATTACHED == 0 && keep() {
        return;
    }
    let mut collector = lock();
    arch::hold(start);
    collector.detach_from(object);
    // An ephemeron or a weak link would take the next object at this address for its own. A
    // collection clears the one and frees the other together.
    if object.block.flags() & flag::KEYED != 0 && !object.kind().is_immortal() {
        return object.trailer().map_or((), |trailer| trailer.set_destroyed());
    }
    stats::note_freed(object);
    match mutator {
        Some(mutator) => {
            collector.heap.make_room_for(mutator, object);
            assert!(keep(), "an empty cache has room");
        }
        // Another thread may have freed it a second time meanwhile.
        None if object.is_free() => {}
        None => {
            observe(object);
            object.trailer().inspect(|trailer| trailer.set_type(None));
            collector.heap.free(object);
        }
    }
    collector.publish();
}

/// Logs and poisons an object that is about to be freed, if that was asked for.
pub(super) fn observe(object: Object) {
    if options().log == Log::Objects {
        log!("free {:#x} {} {}", object.start(), object.block.size(), Printable(object.label()));
    }
    if options().stress > 0 {
        // SAFETY: the object is dead.
        unsafe { (object.start() as *mut u8).write_bytes(POISON, object.payload().len()) };
    }
}

impl Collector {
    /// Cancels an object's finalizer, and the weak links that lie in it.
    fn detach_from(&mut self, object: Object) {
        if object.block.flags() & flag::ATTACHED != 0 {
            self.finalizers.cancel(object);
            self.short_links.cancel_within(object.span());
            self.long_links.cancel_within(object.span());
        }
    }
}

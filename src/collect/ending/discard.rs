//! Giving an object's memory back to the heap, once no callback needs it.

use crate::collect::host::host;
use crate::collect::lock;
use crate::collect::options::{Log, options};
use crate::heap::{Contents, Mutator, Object, flag};
use crate::os::arch;
use crate::os::print::{Printable, log, report};
use crate::threads::Thread;

const POISON: u8 = 0xdb;

/// The mutator whose cache may take `object`, if any.
fn cache_for(object: Object) -> Option<&'static Mutator> {
    // The marker would misread a cached cell of these kinds.
    let is_described = matches!(object.kind().contents(), Contents::Custom | Contents::Pair);
    if object.block.is_large() || is_described || options().watches_objects() {
        return None;
    }
    Thread::active().map(|thread| &thread.mutator)
}

/// Puts `object`, which begins at `start`, in the mutator's cache if there is room.
fn put_in_cache(mutator: &Mutator, object: Object, start: usize) -> bool {
    object.clear_type();
    // SAFETY: it is an allocated cell of the cursor's, and the program gives it up.
    unsafe { mutator.cursor_for(object).keep(start) }
}

/// Frees an object without calling its type.
pub fn discard(object: Object) {
    // No scan takes an `Object` for a pointer, and a collection must not free it first.
    let start = arch::hold(object.start());
    let cache = cache_for(object);
    if let Some(mutator) = cache
        && object.block.flags() & flag::ATTACHED == 0
        && put_in_cache(mutator, object, start)
    {
        return;
    }
    let mut collector = lock();
    arch::hold(start);
    collector.endings.detach_from(object);
    // An ephemeron or a weak link would take the next object at this address for its own. A
    // collection clears the one and frees the other together.
    if object.block.flags() & flag::KEYED != 0 && !object.kind().is_immortal() {
        object.set_destroyed();
        return;
    }
    collector.endings.destructors.note_freed(object);
    match cache {
        Some(mutator) => {
            collector.heap.make_room_for(mutator, object);
            assert!(put_in_cache(mutator, object, start), "an empty cache has room");
        }
        // Another thread may have freed it a second time meanwhile.
        None if object.is_free() => {}
        None => {
            log_and_poison(object);
            object.clear_type();
            collector.heap.free(object);
        }
    }
    collector.publish();
}

/// What a sweep has to call on each dead object, if anything.
pub fn sweep_observer() -> Option<fn(Object)> {
    if host().knobs().finds_leaks {
        Some(report_leak)
    } else if options().watches_objects() {
        Some(log_and_poison)
    } else {
        None
    }
}

fn report_leak(object: Object) {
    report!("leaked object at {:#x}: {} bytes, {}", object.start(), object.block.size(), Printable(object.label()));
    log_and_poison(object);
}

/// Does either to an object that is about to be freed, if that was asked for.
fn log_and_poison(object: Object) {
    if options().log == Log::Objects {
        log!("free {:#x} {} {}", object.start(), object.block.size(), Printable(object.label()));
    }
    if options().stress > 0 {
        // SAFETY: the object is dead.
        unsafe { (object.start() as *mut u8).write_bytes(POISON, object.payload().len()) };
    }
}

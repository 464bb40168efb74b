//! Running `destroy` for dead typed objects, and releasing what counted ones own.

use core::ffi::c_void;
use core::sync::atomic::Ordering::{Release, SeqCst};
use core::sync::atomic::compiler_fence;
use std::sync::OnceLock;

use super::escape::{self, Destroying};
use super::pins::{Pins, doom, is_doomed, step, try_children};
use super::{counts, discard};
use crate::collect::attach::attach;
use crate::collect::lock;
use crate::containers::Buffer;
use crate::heap::{BlockInfo, Kind, MAP, Object};
use crate::os::print::report;
use crate::os::process::ExitHook;
use crate::span::Span;
use crate::threads::Thread;
use crate::threads::landmark::Landmark;

/// A stack of pins with more room than this gives its memory back when it is empty.
const MOST_IDLE_PINS: usize = 1 << 17;

/// Ends an object that the program has freed, or whose last count it has released.
pub(super) fn destroy_and_free(object: Object) {
    let Some(thread) = attach() else {
        doom(object);
        return;
    };
    if !escape::seems_in_destroy(thread) {
        run(Pins(thread), Some(object));
    } else if Pins(thread).push(object, step::END).is_err() {
        doom(object);
    }
}

/// Takes the steps that a collection has left to the caller, and says whether there were any.
pub fn run_pending() -> bool {
    let Some(thread) = Thread::active() else { return false };
    if escape::is_in_destroy(thread) || Pins(thread).depth() == 0 {
        return false;
    }
    run(Pins(thread), None);
    true
}

/// A `destroy` that does not return leaves the remaining steps for the thread's next call of this.
/// A later collection frees the object that it was destroying.
#[inline(never)]
fn run(pins: Pins, first: Option<Object>) {
    if !pins.0.destroys_at_exit.replace(true) {
        run_pending_at_exit();
    }
    let mut word = 0;
    let destroying = Destroying::begin(pins.0, Landmark::place(&mut word, run as *const ()));
    if let Some(object) = first {
        end(pins, object);
    }
    take_steps(pins, 0);
    drop(destroying);
    if pins.with(|pins| pins.room()) > MOST_IDLE_PINS {
        let _locked = lock();
        pins.with(|pins| pins.shrink(0));
    }
}

/// The thread may end between a `destroy` that did not return and its next collection.
#[cold]
fn run_pending_at_exit() {
    static EXIT_HOOK: OnceLock<Option<ExitHook>> = OnceLock::new();
    extern "C" fn on_exit(_: *mut c_void) {
        if let Some(thread) = Thread::active() {
            escape::finish(thread);
            run_pending();
        }
    }
    if let Some(hook) = EXIT_HOOK.get_or_init(|| ExitHook::new(on_exit)) {
        hook.arm(1);
    }
}

/// Takes steps until only `depth` pins are left.
fn take_steps(pins: Pins, depth: usize) {
    while pins.depth() > depth {
        let pin = pins.with(|pins| pins[pins.len() - 1]);
        if pin == step::SEARCH {
            destroy_doomed(pins);
        }
        let start = pin & !step::MASK;
        // The object must be a root at every instruction.
        pins.0.local.dying.store(start, Release);
        compiler_fence(SeqCst);
        pins.with(Buffer::pop);
        match (pin & step::MASK, MAP.view().object(start)) {
            (step::RELEASE, _) => match counts::release(start) {
                Ok(Some(last)) => end(pins, last),
                Ok(None) => {}
                Err(refusal) => report!("GC_decref({start:#x}): {refusal}, yet a counted object pointed to it"),
            },
            (step::DESTROY, Some(object)) => call_destroy(object),
            (step::END, Some(object)) => end(pins, object),
            _ => {}
        }
    }
}

fn first_block_with_doomed(span: Span) -> Option<&'static BlockInfo> {
    let _locked = lock();
    MAP.blocks_in(span).find(|block| block.kind.has_type() && block.objects().any(is_doomed))
}

#[cold]
fn destroy_doomed(pins: Pins) {
    let depth = pins.depth();
    let mut rest = MAP.bounds();
    // Only a collection frees a doomed object, so its block stays.
    while let Some(block) = first_block_with_doomed(rest) {
        for object in block.objects().filter(|&object| is_doomed(object)) {
            if object.kind() == Kind::COUNTED {
                // A count that finds no pin even now is never released.
                let _ = try_children(object, |child| {
                    let is_owned = child.kind() == Kind::COUNTED && child.live_type().is_some() && !is_doomed(child);
                    if is_owned { pins.push(child, step::RELEASE) } else { Ok(()) }
                });
            }
            object.set_destroyed();
            call_destroy(object);
            take_steps(pins, depth);
        }
        rest.start = block.span().end;
    }
}

fn call_destroy(object: Object) {
    if let Some(destroy) = object.trailer().and_then(|trailer| trailer.object_type()?.destroy) {
        // SAFETY: the contract of `GC_type`.
        unsafe { destroy(object.start()) }
    }
}

fn end(pins: Pins, object: Object) {
    // One that a collection has found dead is that collection's to destroy.
    let Some(of) = object.live_type().filter(|_| !is_doomed(object)) else { return };
    pins.0.local.dying.store(object.start(), Release);
    let depth = pins.depth();
    let pinned = try_children(object, |child| match (object.kind(), child.kind()) {
        (Kind::COUNTED, Kind::COUNTED) => pins.push(child, step::RELEASE),
        _ if of.destroy.is_some() => pins.push(child, step::KEEP),
        _ => Ok(()),
    });
    if pinned.is_err() {
        pins.with(|pins| pins.truncate(depth));
        doom(object);
        return;
    }
    object.set_destroyed();
    call_destroy(object);
    discard::discard(object);
}

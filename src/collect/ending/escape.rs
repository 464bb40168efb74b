//! Knowing whether a thread is inside a `destroy`, which may leave by `longjmp` or an exception.
//!
//! Inside one, further objects only queue up, so a wrong "yes" delays their destructors. A wrong
//! "no" would release what the running one still reads. So the answer stays "yes" until there is
//! proof that the call is over.

use core::sync::atomic::Ordering::Release;

use crate::collect::lock;
use crate::os::arch;
use crate::os::stack::SwitchFinder;
use crate::span::Span;
use crate::threads::Thread;
use crate::threads::landmark::Landmark;

/// Notes that the thread runs destructors, until it is dropped. An exception drops it too.
pub(super) struct Destroying(&'static Thread);

impl Destroying {
    #[inline(always)]
    pub fn begin(thread: &'static Thread, landmark: Landmark) -> Destroying {
        thread.destroying.set(Some(landmark));
        thread.nested_releases.set(0);
        Destroying(thread)
    }
}

impl Drop for Destroying {
    #[inline]
    fn drop(&mut self) {
        finish(self.0);
    }
}

/// Notes that the thread is in no `destroy`.
#[inline]
pub(super) fn finish(thread: &Thread) {
    thread.local.dying.store(0, Release);
    thread.destroying.set(None);
}

/// Whether the caller, whose record `thread` is, is inside a `destroy`. This may take microseconds.
pub(super) fn is_in_destroy(thread: &Thread) -> bool {
    let Some(landmark) = thread.destroying.get() else { return false };
    if has_left(thread, landmark) {
        finish(thread);
        thread.vain_looks.set(0);
        return false;
    }
    thread.vain_looks.set(thread.vain_looks.get().saturating_add(1));
    true
}

/// As [`is_in_destroy`], for each release of an object. It looks closely only now and then.
#[inline]
pub(super) fn seems_in_destroy(thread: &Thread) -> bool {
    let Some(landmark) = thread.destroying.get() else { return false };
    let releases = thread.nested_releases.get().wrapping_add(1);
    thread.nested_releases.set(releases);
    // SAFETY: the thread's own stack is mapped.
    let is_overwritten = thread.stack().contains(landmark.address) && !unsafe { landmark.is_intact() };
    let looks_nested = arch::stack_pointer() < landmark.address && !is_overwritten;
    (looks_nested && !deserves_a_close_look(releases, thread.vain_looks.get())) || is_in_destroy(thread)
}

/// Each release gets one, until many have found that the thread's destructors do release objects.
/// From then on, a `destroy` that releases many pays for ever fewer.
fn deserves_a_close_look(nested_releases: u32, vain_looks: u32) -> bool {
    vain_looks < 256 || (nested_releases >= 64 && nested_releases.is_power_of_two())
}

#[cold]
fn has_left(thread: &Thread, landmark: Landmark) -> bool {
    if landmark.is_gone() || landmark.is_in_another_frame() {
        return true;
    }
    // The caller's frames may all be above the landmark. That is proof only on one and the same
    // stack: the `destroy` may have switched to a coroutine, whose stack may even be a local array.
    let _locked = lock();
    if thread.measure_stack().is_err() {
        return false;
    }
    let frames = Span::new(arch::stack_pointer(), thread.stack().end);
    let is_same_stack = thread.stack().contains(landmark.address) && thread.stack().contains(frames.start);
    // SAFETY: the frames are the caller's own.
    is_same_stack && landmark.address < frames.start && unsafe { SwitchFinder::new().switches(frames) }.next().is_none()
}

//! Running the finalizers that are ready, on a thread of the program's that holds no lock.

use crate::collect::attach::attach;
use crate::collect::host::host;
use crate::collect::{lock, stats};
use crate::os::arch;
use crate::threads::Thread;

/// Notes that the thread is in a finalizer or the notifier. Either may leave by `longjmp`, so
/// the note is a stack address, which later calls compare with their own.
struct Nesting {
    thread: &'static Thread,
    /// The note to put back.
    outer: usize,
}

impl Nesting {
    #[inline(always)]
    fn enter(thread: &'static Thread) -> Nesting {
        let outer = if is_nested(thread) { thread.local.finalizing_at.get() } else { 0 };
        thread.local.finalizing_at.set(arch::stack_pointer());
        Nesting { thread, outer }
    }
}

impl Drop for Nesting {
    fn drop(&mut self) {
        self.thread.local.finalizing_at.set(self.outer);
    }
}

/// Whether the thread seems to be inside a finalizer.
fn is_nested(thread: &Thread) -> bool {
    arch::stack_pointer() < thread.local.finalizing_at.get()
}

/// The caller's record, if some finalizer is ready.
fn thread_with_work() -> Option<&'static Thread> {
    if stats::READY_FINALIZERS.get() == 0 { None } else { attach() }
}

/// Runs the finalizers that are ready, and says how many that was.
pub fn run_ready() -> usize {
    attach();
    let Some(thread) = thread_with_work() else { return 0 };
    let is_nested = is_nested(thread);
    let _nesting = Nesting::enter(thread);
    let mut outer_pins = None;
    let mut count = 0;
    loop {
        let mut collector = lock();
        // SAFETY: only the holder of the lock uses it.
        let pins = unsafe { &mut *thread.local.finalizing.get() };
        // Pins that belong to no outer call were left by a `longjmp`.
        let depth = *outer_pins.get_or_insert(if is_nested { pins.len() } else { 0 });
        pins.truncate(depth);
        let Some((object, finalizer)) = collector.endings.finalizers.next_ready() else { return count };
        // The stack holds them too, unless roots are exact.
        let _ = pins.extend(&[object, finalizer.data]);
        drop(collector);
        // SAFETY: the contract of `GC_register_finalizer`.
        unsafe { (finalizer.function)(object, finalizer.data) };
        arch::hold(object);
        count += 1;
    }
}

/// Finalizers that allocate must not nest without end, yet one may never return. So a thread that is
/// inside one passes up most chances to run others, ever more of them.
fn runs_after(nested_chances: u32) -> bool {
    nested_chances == 0 || (nested_chances >= 32 && nested_chances.is_power_of_two())
}

/// After a collection: runs the ready finalizers, or tells the program to. Says whether any may have run.
pub fn run_or_announce() -> bool {
    let Some(thread) = thread_with_work() else { return false };
    let skipped = &thread.local.finalizers_skipped;
    skipped.set(if is_nested(thread) { skipped.get() + 1 } else { 0 });
    if !runs_after(skipped.get()) {
        return false;
    }
    if !host().knobs().finalizes_on_demand {
        return run_ready() > 0;
    }
    let has_news = lock().endings.finalizers.take_news();
    if has_news {
        let _nesting = Nesting::enter(thread);
        host().finalizers_are_ready();
    }
    has_news
}

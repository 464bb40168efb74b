//! Profiling `GC_malloc` and its kin without touching their fast path.
//!
//! That path only bumps a pointer through a stretch of free cells. So the whole stretch is counted
//! when it begins. If a sample falls in it, the stretch is cut short just before that cell, and the
//! allocation that would have taken the cell comes to the slow path, where its stack can be taken.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use core::time::Duration;

use super::stacks::UNKNOWN;
use super::{Detail, Recorder};
use crate::collect::allocate::{Observer, Request, allocate_unobserved};
use crate::collect::attach::attach;
use crate::collect::lock;
use crate::heap::{Kind, MAP, Object, SizeClass};
use crate::inspect::symbols::Module;
use crate::os::{arch, keeping_errno};
use crate::span::{PAGE, Span};
use crate::threads::{Thread, locks};

impl Observer for Recorder {
    fn sees_every_object(&self) -> bool {
        self.detail != Detail::Sampled
    }

    fn allocate(&self, request: Request) -> Option<usize> {
        let thread = attach()?;
        let class = request.class().filter(|_| self.detail == Detail::Sampled);
        let was_counted = class.is_some_and(|class| !thread.mutator.cursor(request.kind, class).stretch().is_empty());
        let start = allocate_unobserved(request)?;
        match class {
            Some(_) if was_counted => {}
            Some(class) => self.count_stretch(Thread::active().unwrap_or(thread), request.kind, class, start),
            None => self.resized(MAP.view().cell(start)?),
        }
        Some(arch::hold(start))
    }

    fn refill(&self, kind: Kind, class: SizeClass) -> Option<usize> {
        self.begin_stretch(Thread::active()?, kind, class)
    }

    unsafe fn lengthen_list(&self, kind: Kind, class: SizeClass, head: usize) {
        let Some(thread) = Thread::active().filter(|_| self.detail == Detail::Sampled) else { return };
        let cursor = thread.mutator.cursor(kind, class);
        let mut last = head;
        let mut bytes = 0;
        // A stretch that was cut short must not end the list, or its sample would go to the next caller.
        let may_go_on = |bytes| bytes < PAGE / 4 * 3 || thread.local.sampler.is_due(kind, class);
        while let Some(cell) =
            cursor.bump().or_else(|| may_go_on(bytes).then(|| self.begin_stretch(thread, kind, class))?)
        {
            // SAFETY: both cells are this thread's. The list has an end at every moment.
            unsafe {
                (cell as *mut usize).write_volatile(0);
                (last as *mut usize).write_volatile(cell);
            }
            last = cell;
            bytes += cursor.size();
        }
    }

    fn resized(&self, object: Object) {
        let size = object.block.size();
        let is_sample = |thread: &Thread| thread.local.sampler.first_sample(1, size).is_some();
        if self.detail != Detail::Sampled || Thread::active().is_some_and(is_sample) {
            self.record(object.start(), size);
        } else {
            self.samples.forget(object.span(), size);
        }
    }
}

impl Recorder {
    /// Allocates from a cursor whose stretch is used up, if that needs no lock.
    #[inline(always)]
    fn begin_stretch(&self, thread: &Thread, kind: Kind, class: SizeClass) -> Option<usize> {
        let start = thread.mutator.allocate(kind, class)?;
        self.count_stretch(thread, kind, class, start);
        Some(start)
    }

    /// Counts the cell at `start`, which has just been allocated, and the stretch that it begins.
    #[inline(always)]
    fn count_stretch(&self, thread: &Thread, kind: Kind, class: SizeClass, start: usize) {
        let cursor = thread.mutator.cursor(kind, class);
        let size = cursor.size();
        let stretch = cursor.stretch();
        // A cell that the program had freed comes alone.
        let end = if stretch.start == start + size { stretch.end.max(stretch.start) } else { start + size };
        let sampler = &thread.local.sampler;
        if self.samples.may_have(start, end - size) || sampler.is_due(kind, class) || !sampler.skips(end - start) {
            self.sample_stretch(thread, kind, class, Span::new(start, end));
        }
    }

    #[cold]
    #[inline(never)]
    fn sample_stretch(&self, thread: &Thread, kind: Kind, class: SizeClass, cells: Span) {
        let size = class.size();
        let count = cells.len() / size;
        let sampler = &thread.local.sampler;
        self.samples.forget(cells, size);
        // A cell that is due was counted with the stretch that it was cut from.
        let is_due = sampler.is_due(kind, class);
        sampler.clear_due(kind, class);
        let is_first_a_sample = is_due || sampler.first_sample(1, size).is_some();
        if let Some(cells_before) = sampler.first_sample(count - 1, size) {
            thread.mutator.shorten_stretch(thread.mutator.cursor(kind, class), cells_before * size);
            sampler.set_due(kind, class);
        }
        if is_first_a_sample {
            self.record(cells.start, size);
        }
    }

    fn record(&self, start: usize, size: usize) {
        keeping_errno(|| {
            let amount = self.amount(size, size);
            let stack = if self.has_followed_the_loader() {
                self.charge_current_stack(amount)
            } else {
                let _locked = lock();
                self.stacks().charge(UNKNOWN, amount);
                UNKNOWN
            };
            // With no memory for its entry, the object is left out of the profile.
            let _ = self.samples.insert(start, stack);
        });
    }

    /// We do not see the program's calls of `dlclose`, so each trace begins by asking the loader
    /// what has changed. Without an answer, the rules of unwinding cannot be trusted.
    fn has_followed_the_loader(&self) -> bool {
        const PATIENCE: Duration = Duration::from_millis(50);
        /// Under the loader's lock.
        static CHANGES_SEEN: AtomicUsize = AtomicUsize::new(0);
        let followed = locks::with_both(lock, PATIENCE, |_locked, _| {
            let changes = Module::changes();
            if CHANGES_SEEN.swap(changes, Relaxed) != changes {
                self.unwinder.forget();
                // If this fails, frames in a library that is unloaded later go unnamed.
                let _ = self.placed_stacks();
            }
        });
        followed.is_ok()
    }
}

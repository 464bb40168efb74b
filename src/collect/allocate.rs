//! Allocation beyond the bump of a pointer: when to take the lock, and when to collect first.

use std::sync::OnceLock;

use super::attach::attach;
use super::host::host;
use super::options::{self, fast_class, is_fast, may_refill, options, refill_class};
use super::supply::{Supply, take};
use super::{COLLECTOR, Collector, Reason, initiator, lock, seems_concurrent, stats};
use crate::heap::{GRANULE, Kind, MAP, Object, SizeClass, Trailer, Type, large_block_bytes};
use crate::mark::marker_threads;
use crate::os::stack::{self, Spilled, spill_registers};
use crate::os::{OutOfMemory, arch, huge_pages, keeping_errno};
use crate::policy::growth;
use crate::span::Span;
use crate::threads::Thread;

/// A profiler, through which every allocation goes that is more than the bump of a pointer.
pub trait Observer: Sync {
    /// Whether it has to see the bumps too.
    fn sees_every_object(&self) -> bool;
    /// Stands in for [`allocate`], by way of [`allocate_unobserved`].
    fn allocate(&self, request: Request) -> Option<usize>;
    /// Stands in for [`refill`].
    fn refill(&self, kind: Kind, class: SizeClass) -> Option<usize>;
    /// Links more cells to a list of one, if they come cheaply.
    ///
    /// # Safety
    /// `head` must be a cell of that kind and class that the caller has just allocated.
    unsafe fn lengthen_list(&self, kind: Kind, class: SizeClass, head: usize);
    /// An object has grown where it was.
    fn resized(&self, object: Object);
}

static OBSERVER: OnceLock<&'static dyn Observer> = OnceLock::new();

/// Call once the options are fixed, and before the first allocation.
#[allow(dead_code)]
pub fn observe(observer: &'static dyn Observer) {
    OBSERVER.get_or_init(|| observer);
    options::forbid_refills();
    if observer.sees_every_object() {
        options::forbid_bumps();
    }
}

#[derive(Clone, Copy)]
pub struct Request {
    pub kind: Kind,
    /// With any padding and trailer.
    pub(super) bytes: usize,
    /// A power of two.
    pub(super) alignment: usize,
    /// Only for the log: the caller fills in the trailer.
    pub(super) of: Option<&'static Type>,
}

impl Request {
    #[inline]
    pub fn new(kind: Kind, bytes: usize) -> Request {
        Request { kind, bytes, alignment: GRANULE, of: None }
    }

    #[inline(always)]
    pub fn typed(kind: Kind, of: &'static Type, bytes: usize) -> Request {
        Request { kind, bytes: Trailer::cell_bytes(kind, bytes), alignment: GRANULE, of: Some(of) }
    }

    pub fn aligned(self, alignment: usize) -> Request {
        // Rescanning takes an object that is traced whole to begin on its block's first page.
        debug_assert!(self.kind == Kind::NORMAL);
        Request { alignment: alignment.max(GRANULE), ..self }
    }

    #[inline]
    pub fn class(self) -> Option<SizeClass> {
        SizeClass::aligned(self.bytes, self.alignment).filter(|_| self.bytes.max(1) <= options().small_max)
    }

    /// The shortest block that can serve it, unless there can be none so long.
    pub(super) fn block_bytes(self) -> Option<usize> {
        match self.class() {
            Some(class) => Some(class.block_bytes(0)),
            None => large_block_bytes(self.bytes, self.alignment),
        }
    }

    /// Allocates if that is only a bump, or the reuse of a cell just freed.
    #[inline(always)]
    pub fn at_once(self) -> Option<Span> {
        let mutator = &Thread::active()?.mutator;
        let cursor = mutator.cursor(self.kind, SizeClass::of(self.bytes).filter(|_| is_fast(self.bytes))?);
        let reuse = || if may_refill(self.bytes) { mutator.reuse(cursor, true) } else { None };
        Some(Span::sized(mutator.bump(cursor).or_else(reuse)?, cursor.size()))
    }
}

/// Allocates `bytes` and their padding if that is only a bump.
#[inline(always)]
pub fn bump(kind: Kind, bytes: usize) -> Option<usize> {
    let class = fast_class(bytes)?;
    Thread::active()?.mutator.cursor(kind, class).bump()
}

/// Allocates `bytes` and their padding if that needs no lock.
#[inline(always)]
pub fn refill(kind: Kind, bytes: usize) -> Option<usize> {
    match refill_class(bytes) {
        Some(class) => Thread::active()?.mutator.allocate(kind, class),
        None => OBSERVER.get()?.refill(kind, fast_class(bytes)?),
    }
}

/// Allocates by any means. Fails only after a full collection, where those are allowed.
#[inline]
pub fn allocate(request: Request) -> Option<usize> {
    match OBSERVER.get() {
        None => allocate_unobserved(request),
        Some(observer) => observer.allocate(request),
    }
}

#[inline]
pub fn allocate_unobserved(request: Request) -> Option<usize> {
    let thread = attach()?;
    if !options().watches_objects()
        && let Some(class) = request.class()
        && let Some(cell) = thread.mutator.allocate(request.kind, class)
    {
        return Some(cell);
    }
    let pauses = stats::PAUSES.get();
    let object = keeping_errno(|| spill_registers(|spilled| allocate_with_lock(thread, request, spilled)));
    if stats::PAUSES.get() != pauses || seems_concurrent() {
        // Marking leaves addresses in dead frames. A signal's frame has gaps, through which they would show
        // at the next stop. Any allocation may go this deep.
        stack::scrub::<3584>();
    }
    object
}

fn allocate_with_lock(thread: &'static Thread, request: Request, spilled: Spilled) -> Option<usize> {
    let mut collector = lock();
    if let Some(reason) = pace(&mut collector, request.bytes) {
        drop(collector);
        initiator::collect(reason, spilled);
        collector = lock();
    }
    let supply = if host().knobs().avoids_growth { Supply::FreeMemory } else { Supply::NewMemory };
    let mut object = take(&mut collector, thread, request, supply);
    // Finalizers and destructors release more for a second collection to find.
    for _ in 0..2 {
        if object.is_some() {
            break;
        }
        drop(collector);
        let has_run_callbacks = initiator::collect(Reason::Exhausted, spilled).has_run_callbacks;
        collector = lock();
        object = take(&mut collector, thread, request, Supply::NewMemory);
        if !has_run_callbacks {
            break;
        }
    }
    let object = object?;
    let start = arch::hold(object.start());
    let ahead = collector.heap.page_ahead_of(object.block.span());
    let populates = growth::populates_ahead(collector.heap.sizes());
    // Zeroing takes long. But the program's code must never be shown stale contents, so an object that it
    // may trace is zeroed before another thread can collect.
    let collector = (!object.kind().is_plain()).then_some(collector);
    if object.block.is_large() && object.kind().is_zeroed() {
        // SAFETY: just allocated.
        unsafe { MAP.zero(object.span()) };
    }
    drop(collector);
    if let Some(page) = ahead.filter(|_| populates) {
        if marker_threads::count() > 0 {
            marker_threads::populate(page);
        } else if !seems_concurrent() {
            // One call is cheaper than the faults, and it finds out whether huge pages are slow.
            huge_pages::populate(page);
        }
    }
    Some(start)
}

/// Comes before each allocation that takes the lock. Does a share of any concurrent work, and says
/// why the world should stop, if it should.
fn pace(collector: &mut Collector, bytes: usize) -> Option<Reason> {
    let knobs = host().knobs();
    if COLLECTOR.is_lent() {
        return None;
    }
    if knobs.is_disabled {
        collector.abandon_if_hopeless();
        return None;
    }
    collector.unstressed += 1;
    if collector.unstressed == options().stress {
        collector.unstressed = 0;
        return Some(Reason::Stress);
    }
    if !collector.is_mid_cycle() {
        if !collector.heap.has_room_for(bytes) {
            collector.pacer.forgo_spare();
        }
        if collector.triggers.look_at_clock(&collector.heap, &collector.pacer) {
            collector.generations.expect_full();
        }
    }
    let is_due = !knobs.is_manual && collector.wants_collection();
    if !collector.concurrent.is_enabled() {
        return is_due.then_some(Reason::Due);
    }
    if is_due {
        collector.start_due_collection();
    }
    collector.keep_pace(bytes).then_some(Reason::Due)
}

/// Makes a large object of a plain kind at least `bytes` long without moving it, and says whether it could.
pub fn extend(object: Object, bytes: usize) -> bool {
    if !object.block.is_large() || !object.kind().is_plain() || options().watches_objects() {
        return false;
    }
    let mut collector = lock();
    let Some(added) = collector.heap.extend_large(object, bytes) else { return false };
    collector.publish();
    drop(collector);
    if object.kind().is_zeroed() {
        // SAFETY: just allocated.
        unsafe { MAP.zero(added) };
    }
    if let Some(observer) = OBSERVER.get() {
        observer.resized(object);
    }
    true
}

/// Allocates as many objects as come cheaply, at least one, and stores them in `list`, linked
/// through their first words.
///
/// # Safety
/// `list` must be writable.
pub unsafe fn allocate_list(request: Request, list: *mut usize) -> Result<(), OutOfMemory> {
    let head = allocate(request).ok_or(OutOfMemory)?;
    // SAFETY: the head is ours, and the caller vouches for `list`.
    unsafe {
        (head as *mut usize).write(0);
        list.write(head);
        if let Some(class) = request.class().filter(|_| !options().watches_objects()) {
            if let Some(observer) = OBSERVER.get() {
                observer.lengthen_list(request.kind, class, head);
            } else if let Some(thread) = Thread::active() {
                thread.mutator.chain(request.kind, class, head, list);
            }
        }
    }
    Ok(())
}

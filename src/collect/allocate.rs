//! Allocation beyond the bump of a pointer: finding a block, collecting, and growing the heap.

use std::sync::OnceLock;

use super::attach::attach;
use super::concurrent::PART;
use super::host::{Event, host};
use super::options::{self, Log, fast_class, is_fast, may_refill, options, refill_class};
use super::{COLLECTOR, Collector, Reason, initiator, lock, seems_concurrent, stats};
use crate::heap::{
    GRANULE, Growth, Heap, Kind, MAP, Object, Placement, SizeClass, Source, Trailer, Type, large_block_bytes,
};
use crate::mark::marker_threads;
use crate::os::print::{Printable, log};
use crate::os::stack::{self, Spilled, spill_registers};
use crate::os::{OutOfMemory, arch, huge_pages, keeping_errno};
use crate::policy::{concurrency, growth};
use crate::span::{PAGE, Span};
use crate::threads::{Thread, own_threads};
use crate::variant::VARIANT;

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
    bytes: usize,
    /// A power of two.
    alignment: usize,
    /// Only for the log: the caller fills in the trailer.
    of: Option<&'static Type>,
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
        Request { alignment: alignment.max(GRANULE), ..self }
    }

    #[inline]
    pub fn class(self) -> Option<SizeClass> {
        SizeClass::aligned(self.bytes, self.alignment).filter(|_| self.bytes.max(1) <= options().small_max)
    }

    /// The shortest block that can serve it, unless there can be none so long.
    fn block_bytes(self) -> Option<usize> {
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
        collector.start_concurrent();
    }
    collector.keep_pace(bytes).then_some(Reason::Due)
}

/// Where an allocation may find its memory.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Supply {
    FreeMemory,
    /// The heap may grow, too.
    NewMemory,
}

fn take(collector: &mut Collector, mut thread: &Thread, request: Request, supply: Supply) -> Option<Object> {
    // A finalizer may have unregistered the thread.
    if !thread.is_current() {
        thread = collector.threads.register(&mut collector.heap, None).ok()?;
    }
    let mut object = take_free(&mut collector.heap, thread, request, Placement::Clean);
    // The sweep may find room at once, or only far on, and then growing a little is the shorter wait.
    let mut parts = if supply == Supply::NewMemory { concurrency::MOST_PARTS_SWEPT_FOR_ROOM } else { usize::MAX };
    while object.is_none() && collector.heap.is_sweeping() && parts > 0 {
        collector.sweep(PART);
        parts -= 1;
        object = take_free(&mut collector.heap, thread, request, Placement::Clean);
    }
    while object.is_none() && supply == Supply::NewMemory {
        let bytes = request.block_bytes()?;
        let has_room = collector.heap.has_room_for(bytes);
        let settles = has_room && !growth::grows_around_false_pointers(collector.heap.sizes(), bytes);
        if settles || grow(collector, Growth::ForBlock(bytes)).is_err() {
            break;
        }
        object = take_free(&mut collector.heap, thread, request, Placement::Clean);
    }
    if object.is_none() {
        collector.finish_sweep();
    }
    let object = object.or_else(|| take_free(&mut collector.heap, thread, request, Placement::Anywhere));
    let object = object?;
    thread.mutator.note_newest(object.start());
    if collector.is_mid_cycle() && !options().watches_objects() {
        collector.writes.expect_writes(object.block, collector.concurrent.protected());
    }
    if options().log == Log::Objects {
        let label = request.of.and_then(Type::name).unwrap_or(object.label());
        log!("allocate {:#x} {} {}", object.start(), object.block.size(), Printable(label));
    }
    collector.publish();
    Some(object)
}

/// `placement` is for a large object.
fn take_free(heap: &mut Heap, thread: &Thread, request: Request, placement: Placement) -> Option<Object> {
    match request.class() {
        Some(class) => MAP.view().cell(heap.allocate_cell(&thread.mutator, request.kind, class)?),
        None => heap.allocate_large(request.kind, request.bytes, request.alignment, placement),
    }
}

fn grow(collector: &mut Collector, growth: Growth) -> Result<(), OutOfMemory> {
    let may_move_break = VARIANT.owns_the_break || own_threads::caller_is_alone();
    let source = if may_move_break { Source::BreakOrMapping } else { Source::Mapping };
    collector.heap.grow(growth, source)?;
    collector.publish();
    host().observe(Event::Grown(collector.heap.size));
    Ok(())
}

/// Grows the heap at the program's request, and lets it fill before the next collection.
pub fn expand(collector: &mut Collector, bytes: usize) -> Result<(), OutOfMemory> {
    grow(collector, Growth::Requested(bytes.checked_next_multiple_of(PAGE).ok_or(OutOfMemory)?))?;
    collector.pacer.grant(collector.heap.size, collector.resources.headroom(&collector.heap));
    collector.publish();
    Ok(())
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

//! Allocation beyond the bump of a pointer: finding a block, collecting, and growing the heap.

use super::attach::attach;
use super::host::{Event, host};
use super::options::{Log, fast_class, is_fast, options};
use super::{Collector, lock};
use super::{Reason, stopper};
use crate::heap::{GRANULE, Kind, MAP, Object, SizeClass, Trailer, Type, large_block_bytes};
use crate::mark::crew;
use crate::os::keeping_errno;
use crate::os::print::{Printable, log};
use crate::os::stack::{Spilled, spill_registers};
use crate::span::{Span, WORD};
use crate::threads::{Thread, bystanders};
use crate::variant::VARIANT;

/// From this size on, a growing heap has its pages populated ahead of the program.
const LARGE_HEAP: usize = 32 << 20;

#[derive(Clone, Copy)]
pub struct Request {
    kind: Kind,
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

    /// A freed cell's first two words are reused, and must not be its trailer.
    #[inline(always)]
    pub fn typed(kind: Kind, of: &'static Type, bytes: usize) -> Request {
        Request {
            kind,
            bytes: bytes.max(2 * WORD).saturating_add(Trailer::bytes(kind)),
            alignment: GRANULE,
            of: Some(of),
        }
    }

    pub fn aligned(self, alignment: usize) -> Request {
        Request { alignment: alignment.max(GRANULE), ..self }
    }

    #[inline]
    pub fn class(self) -> Option<SizeClass> {
        SizeClass::aligned(self.bytes, self.alignment).filter(|_| self.bytes.max(1) <= options().small_max)
    }

    /// Allocates if that is only a bump, or the reuse of a cell just freed.
    #[inline(always)]
    pub fn at_once(self) -> Option<Span> {
        let mutator = &Thread::active()?.mutator;
        let cursor = mutator.cursor(self.kind, SizeClass::of(self.bytes).filter(|_| is_fast(self.bytes))?);
        Some(Span::sized(cursor.bump().or_else(|| mutator.reuse(cursor, true))?, cursor.size()))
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
    let class = fast_class(bytes)?;
    Thread::active()?.mutator.allocate(kind, class)
}

/// Allocates by any means. Fails only after a full collection, where those are allowed.
#[inline]
pub fn allocate(request: Request) -> Option<usize> {
    let thread = attach()?;
    let unlocked = request.class().filter(|_| !options().watches_objects());
    unlocked
        .and_then(|class| thread.mutator.allocate(request.kind, class))
        .or_else(|| keeping_errno(|| spill_registers(|spilled| allocate_with_lock(thread, request, spilled))))
}

fn allocate_with_lock(thread: &'static Thread, request: Request, spilled: Spilled) -> Option<usize> {
    let mut collector = lock();
    if let Some(reason) = collector.pace(request.bytes) {
        drop(collector);
        stopper::collect(reason, spilled);
        collector = lock();
    }
    let mut object = collector.take(thread, request, !host().policy().avoids_growth);
    // Finalizers and destructors release more for a second collection to find.
    for _ in 0..2 {
        if object.is_some() {
            break;
        }
        drop(collector);
        let has_run_callbacks = stopper::collect(Reason::Exhausted, spilled).has_run_callbacks;
        collector = lock();
        object = collector.take(thread, request, true);
        if !has_run_callbacks {
            break;
        }
    }
    let object = object?;
    let start = crate::os::arch::hold(object.start());
    // The program's code must never be shown stale contents.
    let is_zeroed_late = object.kind().index() <= Kind::ATOMIC_UNCOLLECTABLE.index();
    let ahead = collector.heap.page_ahead_of(object.block.span()).filter(|_| collector.heap.taken >= LARGE_HEAP);
    let collector = (!is_zeroed_late).then_some(collector);
    if object.block.is_large() && object.kind().is_zeroed() {
        // SAFETY: just allocated.
        unsafe { MAP.zero(object.span()) };
    }
    drop(collector);
    if let Some(page) = ahead {
        // As `malloc`, only marking is reason enough to give the program a thread.
        if crew::size() == 0 && VARIANT.may_change_process_for_speed && !host().policy().is_disabled {
            stopper::hire_markers(|_| true);
        }
        crew::populate(page);
    }
    Some(start)
}

impl Collector {
    fn take(&mut self, thread: &Thread, request: Request, may_grow: bool) -> Option<Object> {
        // A finalizer may have unregistered the thread.
        let thread = if thread.is_current() { thread } else { self.threads.register(&mut self.heap, None)? };
        let object = self.take_free(thread, request).or_else(|| {
            self.finish_sweep();
            self.take_free(thread, request)
        });
        let object = object.or_else(|| {
            let bytes = request.class().map(|class| class.block_bytes(0));
            let bytes = bytes.or_else(|| large_block_bytes(request.bytes, request.alignment)).filter(|_| may_grow)?;
            self.grow(bytes, true)?;
            self.take_free(thread, request)
        })?;
        self.concurrent.expect_writes(object.block);
        if options().log == Log::Objects {
            let label = request.of.and_then(Type::name).unwrap_or(object.label());
            log!("allocate {:#x} {} {}", object.start(), object.block.size(), Printable(label));
        }
        self.publish();
        Some(object)
    }

    fn take_free(&mut self, thread: &Thread, request: Request) -> Option<Object> {
        match request.class() {
            Some(class) => MAP.view().cell(self.heap.allocate_cell(&thread.mutator, request.kind, class)?),
            None => self.heap.allocate_large(request.kind, request.bytes, request.alignment),
        }
    }

    fn grow(&mut self, bytes: usize, is_for_one_object: bool) -> Option<()> {
        let may_move_break = VARIANT.owns_the_break || bystanders::caller_is_alone();
        let pages = self.heap.grow(bytes, is_for_one_object, may_move_break)?;
        self.cover(pages);
        self.publish();
        host().observe(Event::Grown(self.heap.size));
        Some(())
    }

    /// Grows the heap at the program's request, and lets it fill before the next collection.
    pub fn expand(&mut self, bytes: usize) -> Option<()> {
        self.grow(bytes.checked_next_multiple_of(crate::span::PAGE)?, false)?;
        self.pacer.keep_size(&self.heap);
        self.publish();
        Some(())
    }
}

/// Makes a large object of a plain kind at least `bytes` long without moving it, if it can.
pub fn extend(object: Object, bytes: usize) -> Option<()> {
    let is_plain = object.kind().index() <= Kind::ATOMIC_UNCOLLECTABLE.index();
    if !object.block.is_large() || !is_plain || options().watches_objects() {
        return None;
    }
    let mut collector = lock();
    let added = collector.heap.extend_large(object, bytes)?;
    collector.publish();
    drop(collector);
    if object.kind().is_zeroed() {
        // SAFETY: just allocated.
        unsafe { MAP.zero(added) };
    }
    Some(())
}

/// Allocates as many objects as come cheaply, at least one, and stores them in `list`, linked
/// through their first words.
///
/// # Safety
/// `list` must be writable.
pub unsafe fn allocate_list(request: Request, list: *mut usize) -> Option<()> {
    let head = allocate(request)?;
    // SAFETY: the head is ours, and the caller vouches for `list`.
    unsafe {
        match request.class().zip(Thread::active()).filter(|_| !options().watches_objects()) {
            Some((class, thread)) => thread.mutator.chain(request.kind, class, head, list),
            None => {
                (head as *mut usize).write(0);
                list.write(head);
            }
        }
    }
    Some(())
}

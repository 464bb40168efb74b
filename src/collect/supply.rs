//! Where an allocation that holds the lock gets its memory: free pages, the sweep, or a larger heap.

use super::Collector;
use super::allocate::Request;
use super::concurrent::PART;
use super::host::{Event, host};
use super::options::{Log, options};
use crate::heap::{Growth, Heap, MAP, Object, Placement, Source, Type};
use crate::os::print::{Printable, log};
use crate::os::{OutOfMemory, memory};
use crate::policy::{concurrency, growth};
use crate::span::PAGE;
use crate::threads::{Thread, own_threads};
use crate::variant::VARIANT;

/// Where an allocation may find its memory.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Supply {
    FreeMemory,
    /// The heap may grow, too.
    NewMemory,
}

/// Takes free memory, sweeping and growing as far as `supply` allows. It never collects.
pub(super) fn take(collector: &mut Collector, mut thread: &Thread, request: Request, supply: Supply) -> Option<Object> {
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
        if settles || grow(collector, Growth::ForBlock(bytes), source(has_room)).is_err() {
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
    if (collector.concurrent.is_enabled() || collector.is_mid_cycle()) && !options().watches_objects() {
        collector.writes.expect_writes(object.block);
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

/// `has_room` says that there are free pages, but that false pointers hit them.
fn source(has_room: bool) -> Source {
    let knobs = host().knobs();
    let is_reported_on = knobs.finds_leaks || knobs.is_inspected;
    let leaves_break = growth::leaves_break_to_false_pointers(memory::program_break(), has_room, is_reported_on);
    let may_move_break = VARIANT.owns_the_break || own_threads::caller_is_alone();
    if may_move_break && !leaves_break { Source::BreakOrMapping } else { Source::Mapping }
}

fn grow(collector: &mut Collector, growth: Growth, source: Source) -> Result<(), OutOfMemory> {
    collector.heap.grow(growth, source)?;
    collector.publish();
    host().observe(Event::Grown(collector.heap.size));
    Ok(())
}

/// Grows the heap at the program's request, and lets it fill before the next collection.
pub fn expand(collector: &mut Collector, bytes: usize) -> Result<(), OutOfMemory> {
    grow(collector, Growth::Requested(bytes.checked_next_multiple_of(PAGE).ok_or(OutOfMemory)?), source(false))?;
    collector.pacer.grant(collector.heap.size, collector.resources.headroom(&collector.heap));
    collector.publish();
    Ok(())
}

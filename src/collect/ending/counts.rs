//! Reference counts, and finding the counted objects that are held from outside.
//!
//! A counted object is a root if it has more counts than other counted objects have pointers to
//! it. Tracing from those leaves unmarked exactly the groups that hold only each other.

use core::fmt;
use core::sync::atomic::Ordering::{AcqRel, Relaxed};

use crate::collect::attach::attach;
use crate::heap::{Counts, Heap, Kind, MAP, Object};
use crate::mark::{Rule, Tracer, trace_object};
use crate::roots::Source;

/// A count that reaches this stays there.
const IMMORTAL: u32 = 1 << 31;

#[derive(Clone, Copy)]
pub enum Refusal {
    NotCounted,
    Released,
}

impl fmt::Display for Refusal {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Refusal::NotCounted => "not a counted object",
            Refusal::Released => "the object's last count was already released",
        })
    }
}

/// The counted object that starts at `pointer`.
#[inline]
pub fn counted(pointer: usize) -> Result<(Object, &'static Counts), Refusal> {
    let view = MAP.view();
    let missing = || if view.was_freed(pointer) { Refusal::Released } else { Refusal::NotCounted };
    let cell = view.cell(pointer).ok_or_else(missing)?;
    let counts = cell.counts().filter(|_| cell.start() == pointer).ok_or(Refusal::NotCounted)?;
    if cell.is_free() || cell.live_type().is_none() { Err(Refusal::Released) } else { Ok((cell, counts)) }
}

/// Adds `change` to a count, and returns the new one.
#[inline]
fn adjust(counts: &Counts, change: i32) -> Result<u32, Refusal> {
    let next = |count: u32| (1..IMMORTAL).contains(&count).then(|| count.wrapping_add_signed(change));
    // AcqRel: whoever releases the last count sees all that the other holders did.
    match counts.count.fetch_update(AcqRel, Relaxed, next) {
        Ok(count) => Ok(count.wrapping_add_signed(change)),
        Err(0) => Err(Refusal::Released),
        Err(immortal) => Ok(immortal),
    }
}

#[inline]
pub fn take(pointer: usize) -> Result<(), Refusal> {
    // A thread that changes counts has to stop for collections.
    attach();
    adjust(counted(pointer)?.1, 1).map(drop)
}

/// Releases a count, and returns the object if that was its last.
#[inline]
pub(super) fn release(pointer: usize) -> Result<Option<Object>, Refusal> {
    let (object, counts) = counted(pointer)?;
    Ok((adjust(counts, -1)? == 0).then_some(object))
}

/// Reports the counted objects that are roots. The world must be stopped.
pub fn trace_roots(heap: &Heap, tracer: &mut dyn Tracer) {
    let view = MAP.view();
    for object in heap.objects_of(Kind::COUNTED) {
        trace_object(object, &mut |_, word, _| {
            if let Some(Counts { internal, .. }) = view.object(word).and_then(Object::counts) {
                internal.store(internal.load(Relaxed).saturating_add(1), Relaxed);
            }
        });
    }

    tracer.source(Source::Counted);
    for object in heap.objects_of(Kind::COUNTED) {
        let (Some(trailer), Some(counts)) = (object.trailer(), object.counts()) else { continue };
        let count = counts.count.load(Relaxed);
        let internal = counts.internal.load(Relaxed);
        if internal != 0 {
            counts.internal.store(0, Relaxed);
        }
        // With no type it is being allocated or freed; with no count, about to be destroyed.
        let is_held = (count > internal || count == 0) && !trailer.is_doomed();
        if trailer.object_type().is_none() || (trailer.live_type().is_some() && is_held) {
            tracer.edge(0, object.start(), Rule::Exact);
        }
    }
}

//! Describing the heap in the log, for a person at a debugger.

use core::ffi::{CStr, c_char};

use crate::api::start::start;
use crate::collect::{Collector, lock, stats};
use crate::os::print::{Printable, log};

fn dump(describe: impl FnOnce(&Collector)) {
    start();
    describe(&lock());
}

fn summary(collector: &Collector, title: &[u8]) {
    let heap = &collector.heap;
    log!("{}, after {} collections", Printable(title), stats::COLLECTIONS.get());
    log!("heap: {} bytes, {} used, {} returned to the kernel", heap.size, heap.used, heap.returned);
    for arena in heap.arenas() {
        log!("arena {:#x}-{:#x}", arena.start, arena.end);
    }
    for range in collector.roots.ranges.iter() {
        log!("root range {:#x}-{:#x}", range.start, range.end);
    }
}

export! {
    fn GC_dump() { dump(|collector| summary(collector, b"dump")) }

    fn GC_dump_named(title: *const c_char) {
        // SAFETY: the header's contract.
        let title = if title.is_null() { c"dump" } else { unsafe { CStr::from_ptr(title) } };
        dump(|collector| summary(collector, title.to_bytes()));
    }

    fn GC_dump_regions() {
        dump(|collector| {
            for block in collector.heap.blocks() {
                let (pages, used, kind) = (block.span(), block.objects().count(), block.kind.name());
                log!("block {:#x}-{:#x}: {used} of {} {kind} objects of {} bytes", pages.start, pages.end, block.count(), block.size());
            }
        });
    }

    fn GC_dump_finalization() {
        dump(|collector| {
            log!("{} finalizers are ready to run", stats::READY_FINALIZERS.get());
            for object in collector.endings.finalizers.registered() {
                log!("finalizer for {object:#x}");
            }
            for (link, object) in collector.endings.short_links.iter() {
                log!("short link at {link:#x} to {object:#x}");
            }
            for (link, object) in collector.endings.long_links.iter() {
                log!("long link at {link:#x} to {object:#x}");
            }
        });
    }
}

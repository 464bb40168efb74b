//! Stopping and restarting the world, with the events that the program may be listening for.

use super::Collector;
use super::host::{Event, host};

/// Stops every other thread, and says whether it could. If not, none is stopped.
#[must_use]
pub fn stop(Collector { threads, heap, .. }: &mut Collector) -> bool {
    host().observe(Event::Stopping);
    if threads.stop_world(heap).is_none() {
        host().observe(Event::Started);
        return false;
    }
    for thread in threads.others() {
        host().observe(Event::ThreadStopped(thread.pointer.get()));
    }
    host().observe(Event::Stopped);
    true
}

pub fn restart(Collector { threads, heap, .. }: &mut Collector) {
    host().observe(Event::Starting);
    for thread in threads.others() {
        host().observe(Event::ThreadStarting(thread.pointer.get()));
    }
    threads.start_world(heap);
    host().observe(Event::Started);
}

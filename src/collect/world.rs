//! Stopping and restarting the world, with the events that the program may be listening for.

use super::Collector;
use super::host::{Event, host};
use crate::os::loader::Modules;
use crate::threads::StopError;

/// Stops every other thread, or none. `modules` is the caller's hold on the loader's lock, if it has one.
pub fn stop(Collector { threads, heap, .. }: &mut Collector, modules: Option<&Modules>) -> Result<(), StopError> {
    host().observe(Event::Stopping);
    if let Err(error) = threads.stop_world(heap, modules) {
        host().observe(Event::Started);
        return Err(error);
    }
    for thread in threads.others() {
        host().observe(Event::ThreadStopped(thread.pointer.get()));
    }
    host().observe(Event::Stopped);
    Ok(())
}

pub fn restart(Collector { threads, heap, .. }: &mut Collector) {
    host().observe(Event::Starting);
    for thread in threads.others() {
        host().observe(Event::ThreadStarting(thread.pointer.get()));
    }
    threads.start_world(heap);
    host().observe(Event::Started);
}

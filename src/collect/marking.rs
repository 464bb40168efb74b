//! Marking as the collecting thread does it: the marker's loop, and the work that the loop leaves
//! to this thread because it runs the program's code or changes a table.

use super::ending::ephemerons::Waiting;
use crate::heap::{Amount, Contents, MAP, Object};
use crate::mark::{Deferred, Marker, Rule, Tracer, Watch, marker_threads, trace_object};
use crate::policy::pacing::CallbackWork;

pub struct Marking {
    marker: Marker,
    ephemerons: Waiting,
    /// [`marker_threads::scanned`] when the collection began.
    scanned_before: usize,
    has_called_program: bool,
    callbacks: CallbackWork,
    /// False once marked objects have had to be traced again, which may mark some garbage.
    is_exact: bool,
}

impl Marking {
    pub const fn new() -> Marking {
        Marking {
            marker: Marker::new(&MAP),
            ephemerons: Waiting::new(),
            scanned_before: 0,
            has_called_program: false,
            callbacks: CallbackWork::NONE,
            is_exact: true,
        }
    }

    pub fn begin(&mut self, _: &crate::heap::Heap, watch: Watch) {
        self.marker.begin(watch);
        self.scanned_before = marker_threads::scanned();
        self.has_called_program = false;
        self.callbacks = CallbackWork::NONE;
        self.is_exact = true;
    }

    pub fn marker(&mut self) -> &mut Marker {
        &mut self.marker
    }

    /// Bytes that all markers have scanned in this collection.
    pub fn scanned(&self) -> usize {
        marker_threads::scanned().wrapping_sub(self.scanned_before)
    }

    /// Whether the program's code has traced some object in this collection.
    pub fn has_called_program(&self) -> bool {
        self.has_called_program
    }

    pub fn callbacks(&self) -> CallbackWork {
        self.callbacks
    }

    /// Whether only reachable objects are marked.
    pub fn is_exact(&self) -> bool {
        self.is_exact
    }

    /// Marks the object at `start`. What it points to follows at the next [`Marking::close`].
    pub fn keep(&mut self, start: usize) {
        self.marker.edge(0, start, Rule::Exact);
    }

    /// Grays what an object points to. The world must be stopped.
    #[inline]
    pub fn trace(&mut self, object: Object) {
        let contents = object.kind().contents();
        if contents == Contents::Pair {
            self.ephemerons.trace(object, &mut self.marker);
        } else if contents == Contents::Typed {
            self.has_called_program = true;
            self.callbacks.calls += 1;
            trace_object(object, &mut |slot, word, rule| {
                self.callbacks.reports = self.callbacks.reports.saturating_add(1);
                self.marker.edge(slot, word, rule);
            });
        } else {
            self.has_called_program |= contents == Contents::Custom;
            trace_object(object, &mut self.marker);
        }
    }

    /// Marks all that the marked objects reach. If memory runs short it is slow, but misses nothing.
    pub fn close(&mut self) {
        self.empty_worklists();
        while self.marker.take_lost_work() {
            self.is_exact = false;
            for object in MAP.blocks_in(MAP.bounds()).flat_map(|block| block.objects()) {
                if object.is_marked() {
                    self.trace(object);
                    self.empty_worklists();
                }
            }
        }
    }

    fn empty_worklists(&mut self) {
        while self.marker.drain(None) && self.marker.has_deferred() {
            // No marker thread runs now, so the program's code has the heap to itself.
            while let Some(work) = self.marker.next_deferred() {
                self.perform(work);
            }
        }
    }

    fn perform(&mut self, work: Deferred) {
        match work {
            Deferred::Awaited(key) => self.ephemerons.wake(key, &mut self.marker),
            Deferred::Trace(start) => {
                // It may have been freed since, if the world has run.
                if let Some(object) = MAP.view().object(start).filter(|object| object.is_marked()) {
                    self.trace(object);
                    self.marker.log("blacken", object);
                }
            }
        }
    }

    /// Clears the ephemerons whose keys are not marked. Call after [`Marking::close`].
    pub fn clear_dead_ephemerons(&mut self) {
        self.ephemerons.clear_dead();
    }

    /// Runs `revive`, which marks dead objects, and says how much it marked.
    pub fn measure(&mut self, revive: impl FnOnce(&mut Marking)) -> Amount {
        self.marker.start_counting();
        // The dead will not be traced again, so they earn no allocation.
        let for_the_living = self.callbacks;
        revive(self);
        self.callbacks = for_the_living;
        self.clear_dead_ephemerons();
        self.marker.stop_counting()
    }
}

//! Marking as the collecting thread does it: the marker's loop, and the work that the loop leaves
//! to this thread because it runs the program's code or changes a table.

use core::time::Duration;

use super::callback_objects::CallbackObjects;
use super::ending::ephemerons::{self, Waiting};
use crate::containers::Buffer;
use crate::heap::{Amount, Contents, MAP, Object, survives};
use crate::mark::{Deferred, Marker, Rule, Tracer, Watch, marker_threads, trace_object};
use crate::os::sync;
use crate::policy::concurrency;
use crate::policy::pacing::CallbackWork;

pub struct Marking {
    marker: Marker,
    ephemerons: Waiting,
    /// Ephemerons that were met in a stop that was not the last.
    postponed: Buffer<usize>,
    callback_objects: CallbackObjects,
    /// How many objects have been traced by callback in stops that were not the last.
    early_calls: usize,
    /// [`marker_threads::scanned`] when the collection began.
    scanned_before: usize,
    /// The same for [`marker_threads::busy_micros`].
    busy_before: usize,
    rules_out_minor: bool,
    callbacks: CallbackWork,
    /// False once marked objects have had to be traced again, which may mark some garbage.
    is_exact: bool,
}

impl Marking {
    pub const fn new() -> Marking {
        Marking {
            marker: Marker::new(&MAP),
            ephemerons: Waiting::new(),
            postponed: Buffer::new(),
            callback_objects: CallbackObjects::new(),
            early_calls: 0,
            scanned_before: 0,
            busy_before: 0,
            rules_out_minor: false,
            callbacks: CallbackWork::NONE,
            is_exact: true,
        }
    }

    pub fn begin(&mut self, watch: Watch) {
        self.marker.begin(watch);
        self.postponed.clear();
        self.early_calls = 0;
        self.scanned_before = marker_threads::scanned();
        self.busy_before = marker_threads::busy_micros();
        self.rules_out_minor = false;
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

    /// The time that they have spent on that, added up.
    pub fn busy_time(&self) -> Duration {
        Duration::from_micros(marker_threads::busy_micros().wrapping_sub(self.busy_before) as u64)
    }

    /// Whether a minor collection would show the program's code an object that it may take for gone.
    pub fn rules_out_minor(&self) -> bool {
        self.rules_out_minor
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
            // A `trace` is promised never to see an object that has died.
            self.rules_out_minor = true;
            self.callbacks.calls += 1;
            trace_object(object, &mut |slot, word, rule| {
                self.callbacks.reports = self.callbacks.reports.saturating_add(1);
                self.marker.edge(slot, word, rule);
            });
        } else {
            if contents == Contents::Custom {
                // Its finalizer may release what its mark procedure reads.
                self.rules_out_minor |= self.marker.is_counting();
            }
            trace_object(object, &mut self.marker);
        }
    }

    /// Marks all that the marked objects reach. If memory runs short it is slow, but misses nothing.
    pub fn close(&mut self) {
        while let Some(ephemeron) = self.postponed.pop() {
            self.perform(Deferred::Trace(ephemeron));
        }
        self.empty_worklists();
        while self.marker.take_lost_work() {
            self.is_exact = false;
            for object in MAP.blocks_in(MAP.bounds()).flat_map(|block| block.objects()) {
                if object.is_marked() {
                    self.trace_marked(object);
                    self.empty_worklists();
                }
            }
        }
    }

    /// The marks are about to be cleared.
    pub fn forget_callback_objects(&mut self) {
        self.callback_objects.clear();
    }

    /// If `object` has a mark procedure, it is traced again whenever the program has run while it was marked.
    pub fn remember_if_custom(&mut self, object: Object) {
        if object.kind().contents() == Contents::Custom {
            self.callback_objects.add(object);
        }
    }

    /// Grays the objects that callbacks traced before the program last ran.
    pub fn regray_callback_objects(&mut self) {
        self.callback_objects.regray(&mut self.marker);
    }

    /// Whether some objects wait for a stop in which their callbacks can run, and they are few enough to
    /// be traced more than once.
    pub fn wants_early_callbacks(&self) -> bool {
        self.marker.deferred() > 0 && concurrency::may_call_back_early(self.early_calls + self.marker.deferred())
    }

    /// Runs the waiting callbacks in a stop that may not be the last. What they report is left gray.
    pub fn call_back_early(&mut self) {
        if !self.wants_early_callbacks() {
            return;
        }
        self.early_calls += self.marker.deferred();
        // Objects that these report may be deferred in turn, so that the list need never get shorter.
        for _ in 0..self.marker.deferred() {
            let Some(Deferred::Trace(start)) = self.marker.next_deferred() else { continue };
            let Some(object) = MAP.view().object(start).filter(|object| object.is_marked()) else { continue };
            if object.kind().contents() == Contents::Pair {
                self.postpone(object);
            } else {
                self.callback_objects.add(object);
                self.trace(object);
            }
        }
    }

    /// Marks an ephemeron's value if its key is known to live, and leaves the verdict to the last stop.
    fn postpone(&mut self, ephemeron: Object) {
        let pair = ephemerons::read(ephemeron);
        if pair.key != 0 && survives(pair.key) {
            self.keep(pair.value);
        }
        if self.postponed.push(ephemeron.start()).is_err() {
            self.marker.note_lost_work();
        }
    }

    /// Traces, callbacks included, in a stop that may not be the last. Returns false if `deadline` came first.
    pub fn trace_until(&mut self, deadline: Duration) -> bool {
        while self.marker.drain(Some(deadline)) {
            if !self.wants_early_callbacks() {
                return true;
            }
            if sync::now() >= deadline {
                return false;
            }
            self.call_back_early();
        }
        false
    }

    fn empty_worklists(&mut self) {
        while self.marker.drain(None) && self.marker.deferred() > 0 {
            // No marker thread runs now, so the program's code has the heap to itself.
            while let Some(work) = self.marker.next_deferred() {
                self.perform(work);
            }
        }
    }

    /// Traces an object whose mark may outlast this collection, so that a minor one has to ask again.
    fn trace_marked(&mut self, object: Object) {
        self.remember_if_custom(object);
        self.trace(object);
    }

    fn perform(&mut self, work: Deferred) {
        match work {
            Deferred::Awaited(key) => self.ephemerons.wake(key, &mut self.marker),
            Deferred::Trace(start) => {
                // It may have been freed since, if the world has run.
                if let Some(object) = MAP.view().object(start).filter(|object| object.is_marked()) {
                    self.trace_marked(object);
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

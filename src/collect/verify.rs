//! `GC_VERIFY`: checking the heap's invariants, and the marks against a second, naive trace.

use super::callback_marks;
use super::marking::Marking;
use super::options::options;
use super::record::Record;
use crate::containers::{Buffer, Table};
use crate::heap::{Contents, Heap, Kind, MAP, Object, ObjectSet, survives};
use crate::mark::{Marker, Pair, Rule, Tracer, trace_object};
use crate::os::arch;
use crate::os::print::{Printable, fatal};
use crate::policy::generations::Extent;
use crate::span::{PAGE, Span};

struct Trace {
    reached: ObjectSet,
    pending: Buffer<Object>,
    /// False once memory has run short.
    is_whole: bool,
}

impl Trace {
    fn reach(&mut self, object: Object) {
        self.is_whole &= !self.reached.insert(object) || self.pending.push(object).is_ok();
    }
}

/// A hash of each write-protected page, as it was when no marked object on it pointed to an unmarked one.
pub(super) struct Fingerprints {
    by_page: Table<u64>,
    /// False if memory ran short.
    are_whole: bool,
}

impl Fingerprints {
    pub const fn new() -> Fingerprints {
        Fingerprints { by_page: Table::new(), are_whole: true }
    }

    fn of(page: usize) -> u64 {
        // SAFETY: the heap is readable.
        let words = Span::sized(page, PAGE).slots().map(|slot| unsafe { arch::read_word(slot) });
        words.fold(0, |hash, word| (hash ^ word as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29))
    }

    pub fn clear(&mut self) {
        *self = Fingerprints::new();
    }

    pub fn take(&mut self, protected: impl Iterator<Item = Span>) {
        if options().verifies {
            self.clear();
            self.are_whole = protected.flat_map(|block| block.chunks(PAGE)).all(|page| self.add(page.start));
        }
    }

    /// Says whether there was room. A page comes twice if it lies in a gap of a sparse block.
    fn add(&mut self, page: usize) -> bool {
        self.by_page.get(page).is_some() || self.by_page.insert(page, Fingerprints::of(page)).is_ok()
    }

    /// Whether the word at `slot` may be from before the object that it seems to point to.
    fn excuses(&mut self, slot: usize) -> bool {
        let page = slot & !(PAGE - 1);
        !self.are_whole || self.by_page.get_mut(page).is_some_and(|hash| *hash == Fingerprints::of(page))
    }
}

/// The naive trace of one stop, if one is wanted and there is memory for it.
pub(super) struct Verifier(Option<Trace>);

impl Verifier {
    pub const NONE: Verifier = Verifier(None);

    /// Checks the heap, and gets ready to trace it.
    pub fn if_wanted(heap: &Heap) -> Verifier {
        if !options().verifies {
            return Verifier::NONE;
        }
        if let Err(breach) = heap.check() {
            fatal!("verify: {breach}");
        }
        Verifier(ObjectSet::new(heap).map(|reached| Trace { reached, pending: Buffer::new(), is_whole: true }))
    }

    /// The cell is marked, but not traced.
    pub fn excuse(&mut self, cell: Object) {
        if let Some(trace) = &mut self.0 {
            trace.reached.insert(cell);
        }
    }

    /// Shows the same roots to the marker and to the naive trace. Each is read once, since the
    /// collector's own frames may be among them.
    pub fn beside<T>(&mut self, marker: &mut Marker, roots: impl FnOnce(&mut dyn Tracer) -> T) -> T {
        let Some(trace) = &mut self.0 else { return roots(marker) };
        roots(&mut |slot, word, rule: Rule| {
            marker.edge(slot, word, rule);
            if let Some(object) = rule.target(word, MAP.view()) {
                trace.reach(object);
            }
        })
    }

    /// Aborts if a reachable object is not marked. If marking was exact and all done in this stop,
    /// it also aborts if an unreachable one is.
    pub fn inspect_marks(self, marking: &mut Marking, cycle: &Record, fingerprints: &mut Fingerprints) {
        let Some(mut trace) = self.0.filter(|_| !callback_marks::have_changed()) else { return };
        let view = MAP.view();
        let strays = marking.marker().sorted_strays();
        // Our own frames have changed that object since it was scanned.
        let own_stack = view.object(arch::stack_pointer()).map(Object::start);
        // A mark procedure may skip an object that it has traced already in this collection.
        let mut has_asked_twice = false;
        while let Some(object) = trace.pending.pop() {
            if !object.is_marked() {
                fatal!("verify: {:#x} ({}) is reachable but not marked", object.start(), Printable(object.label()));
            }
            let is_dead_ephemeron = object.kind() == Kind::EPHEMERON && !survives(Pair::of(object).key);
            if Some(object.start()) == own_stack || is_dead_ephemeron {
                continue;
            }
            has_asked_twice |= matches!(object.kind().contents(), Contents::Typed | Contents::Custom);
            trace_object(object, &mut |slot, word, rule: Rule| {
                let Some(target) = rule.target(word, view) else { return };
                // A word that pointed at nothing when it was scanned is no pointer to what is there now.
                let is_stray =
                    !target.is_marked() && (strays.binary_search(&word).is_ok() || fingerprints.excuses(slot));
                if !is_stray {
                    trace.reach(target);
                }
            });
        }
        let is_one_full_stop = !cycle.is_concurrent && cycle.extent != Extent::Minor;
        if is_one_full_stop && marking.is_exact() && trace.is_whole && own_stack.is_none() && !has_asked_twice {
            let mut objects = MAP.blocks_in(MAP.bounds()).flat_map(|block| block.objects());
            if let Some(object) = objects.find(|&object| object.is_marked() && !trace.reached.contains(object)) {
                fatal!("verify: {:#x} ({}) is marked but not reachable", object.start(), Printable(object.label()));
            }
        }
    }
}

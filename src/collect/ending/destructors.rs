//! Finding the dead objects that have a `destroy`, and keeping what it may read until it has run.

use super::pins::{Pins, doom, step, try_children};
use crate::collect::marking::Marking;
use crate::containers::{Buffer, Table};
use crate::heap::{Amount, Heap, Kind, MAP, Object, flag};
use crate::mark::{Rule, trace_object};
use crate::os::OutOfMemory;
use crate::roots::Roots;
use crate::threads::Thread;

/// What the statistics need to count each dead object once, although it is freed a collection later.
pub(super) struct Destructors {
    /// How many objects the last collection counted as dead but kept, less those freed since.
    counted: usize,
    /// Those among them that the program could free. Known only with exact roots.
    kept: Table<()>,
}

fn dead_objects(heap: &Heap) -> impl Iterator<Item = Object> {
    let all = [Kind::MORTAL, Kind::LAID_OUT_MORTAL, Kind::COUNTED].into_iter().flat_map(|kind| heap.objects_of(kind));
    all.filter(|object| !object.is_marked() && object.live_type().is_some())
}

fn with_destroy(objects: &[Object]) -> impl Iterator<Item = Object> {
    objects.iter().copied().filter(|object| object.live_type().is_some_and(|of| of.destroy.is_some()))
}

impl Destructors {
    pub const fn new() -> Destructors {
        Destructors { counted: 0, kept: Table::new() }
    }

    /// The program frees `object`, so the next sweep will not find it.
    pub fn note_freed(&mut self, object: Object) {
        if object.block.flags() & flag::ATTACHED != 0 && self.kept.remove(object.start()).is_some() {
            self.counted = self.counted.saturating_sub(1);
        }
    }

    /// How many objects that the coming sweep frees were counted as dead before.
    pub fn take_counted(&mut self) -> usize {
        core::mem::replace(self, Destructors::new()).counted
    }

    /// Pins the dead objects that have a `destroy`, marks what those can read, and says how much that is.
    pub fn queue(&mut self, heap: &Heap, roots: &Roots, marking: &mut Marking) -> Amount {
        let Some(pins) = Thread::current().map(Pins) else { return Amount::NONE };
        let revived = marking.measure(|marking| {
            let depth = pins.depth();
            let mut dead = Buffer::new();
            let listed = dead_objects(heap).try_for_each(|object| dead.push(object));
            if listed.and_then(|()| self.pin_dead(pins, &dead, roots, marking)).is_err() {
                pins.with(|pins| pins.truncate(depth));
                doom_dead(pins, &dead, heap, marking);
            }
        });
        self.counted = revived.objects;
        revived
    }

    fn pin_dead(
        &mut self,
        pins: Pins,
        dead: &[Object],
        roots: &Roots,
        marking: &mut Marking,
    ) -> Result<(), OutOfMemory> {
        // Counts that the dead hold on the living. This comes first, while marks tell them apart.
        for &object in dead.iter().filter(|object| object.kind() == Kind::COUNTED) {
            try_children(object, |child| {
                let is_owned = child.kind() == Kind::COUNTED && child.is_marked();
                if is_owned { pins.push_locked(child, step::RELEASE) } else { Ok(()) }
            })?;
        }
        // It takes a second trace, which only an exact count is worth.
        if roots.skips_own_stack() {
            self.note_kept(dead);
        }
        for object in with_destroy(dead) {
            marking.keep(object.start());
        }
        marking.close();

        // None of them will be traced again, so pins must hold all that they point to.
        for &object in dead.iter().filter(|object| object.is_marked()) {
            try_children(object, |child| pins.push_locked(child, step::KEEP))?;
        }
        for object in with_destroy(dead) {
            pins.push_locked(object, step::DESTROY)?;
        }
        for object in dead {
            object.set_destroyed();
        }
        Ok(())
    }

    /// Notes the white objects that a `destroy` can reach. If memory runs out, only a figure suffers.
    fn note_kept(&mut self, dead: &[Object]) {
        let mut pending = Buffer::new();
        for first in with_destroy(dead) {
            let mut next = Some(first);
            while let Some(object) = next {
                trace_object(object, &mut |_, word, rule: Rule| {
                    // A dead object with a `destroy` is among `dead`, and cannot be freed.
                    if let Some(child) = rule.target(word, MAP.view())
                        && !child.is_marked()
                        && !child.kind().is_mortal()
                        && self.kept.get_mut(child.start()).is_none()
                        && self.kept.insert(child.start(), ()).is_ok()
                    {
                        child.block.set_flag(flag::ATTACHED);
                        let _ = pending.push(child);
                    }
                });
                next = pending.pop();
            }
        }
    }
}

/// With no memory for pins. Some of those `listed` may be marked by now, and the list may be incomplete.
fn doom_dead(pins: Pins, listed: &[Object], heap: &Heap, marking: &mut Marking) {
    // With no room for even this pin, they all wait for the next collection.
    if pins.with(|pins| pins.push(step::SEARCH)).is_ok() {
        listed.iter().copied().chain(dead_objects(heap)).for_each(doom);
    }
    for object in dead_objects(heap) {
        marking.keep(object.start());
    }
    marking.close();
}

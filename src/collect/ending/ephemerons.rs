//! Ephemerons, in time linear in their number.
//!
//! One whose key is not yet marked waits in a table under that key, and the key's block is
//! flagged, so that marking anything in it looks there. What still waits at the end is dead.

use crate::collect::lock;
use crate::containers::{Buffer, Table};
use crate::heap::{MAP, Object, flag, survives};
use crate::mark::{Marker, Pair, Rule, Tracer};
use crate::os::OutOfMemory;

#[derive(Clone, Copy)]
struct Waiter {
    ephemeron: Object,
    key: Object,
    /// Another with the same key.
    previous: Option<u32>,
}

pub struct Waiting {
    waiters: Buffer<Waiter>,
    /// The latest waiter for each key that is still white.
    by_key: Table<u32>,
}

fn clear(ephemeron: Object) {
    // SAFETY: an ephemeron is a pair, and the world is stopped.
    unsafe { (ephemeron.start() as *mut Pair).write(Pair::default()) }
}

/// Call before `key` is stored in an ephemeron.
pub fn note_key(key: usize) {
    if let Some(block) = MAP.view().block(key).filter(|block| block.flags() & flag::KEYED == 0) {
        let _locked = lock();
        block.set_flag(flag::KEYED | flag::ATTACHED);
    }
}

/// The contents of an ephemeron, or nothing if its key has been freed or released.
pub fn read(ephemeron: Object) -> Pair {
    let pair = Pair::of(ephemeron);
    if MAP.view().object(pair.key).is_some_and(Object::has_ended) { Pair::default() } else { pair }
}

impl Waiting {
    pub const fn new() -> Waiting {
        Waiting { waiters: Buffer::new(), by_key: Table::new() }
    }

    /// Marks the value of a marked ephemeron, now or once its key is marked.
    pub fn trace(&mut self, ephemeron: Object, marker: &mut Marker) {
        let Pair { key, value } = read(ephemeron);
        if key != Pair::of(ephemeron).key {
            clear(ephemeron);
        } else if survives(key) {
            marker.edge(0, value, Rule::Exact);
        } else if let Some(key) = MAP.view().object(key) {
            // With no memory to wait in, it is an ordinary pair for this collection.
            if self.wait(ephemeron, key).is_err() {
                marker.edge(0, key.start(), Rule::Exact);
                marker.edge(0, value, Rule::Exact);
            }
        } else {
            clear(ephemeron);
        }
    }

    fn wait(&mut self, ephemeron: Object, key: Object) -> Result<(), OutOfMemory> {
        let index = self.waiters.len().try_into().or(Err(OutOfMemory))?;
        self.waiters.reserve(1)?;
        let previous = self.by_key.get_mut(key.start()).map(|latest| core::mem::replace(latest, index));
        if previous.is_none() {
            self.by_key.insert(key.start(), index)?;
        }
        key.block.set_flag(flag::AWAITED);
        self.waiters.push(Waiter { ephemeron, key, previous })
    }

    /// The object at `key` has been marked.
    pub fn wake(&mut self, key: usize, marker: &mut Marker) {
        let mut next = self.by_key.remove(key);
        while let Some(waiter) = next.map(|index| self.waiters[index as usize]) {
            marker.edge(0, Pair::of(waiter.ephemeron).value, Rule::Exact);
            next = waiter.previous;
        }
    }

    /// Call when marking is complete.
    pub fn clear_dead(&mut self) {
        for waiter in self.waiters.iter() {
            waiter.key.block.clear_flag(flag::AWAITED);
            if !waiter.key.is_marked() {
                clear(waiter.ephemeron);
            }
        }
        *self = Waiting::new();
    }
}

//! Ephemerons, in time linear in their number.
//!
//! One whose key is not yet marked waits in a table under that key, and the key's block is
//! flagged, so that marking anything in it looks there. What still waits at the end is dead.

use super::{lock, survives};
use crate::containers::{Buffer, Table};
use crate::heap::{MAP, Object, flag};
use crate::mark::{Marker, Pair, Rule, Tracer};

#[derive(Clone, Copy)]
struct Waiter {
    ephemeron: Object,
    key: Object,
    /// Another with the same key.
    previous: Option<u32>,
}

pub(super) struct Waiting {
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
        block.set_flag(flag::KEYED | flag::ATTACHED, true);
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
            return clear(ephemeron);
        }
        if survives(key) {
            return marker.edge(0, value, Rule::Exact);
        }
        let Some(key) = MAP.view().object(key) else { return clear(ephemeron) };
        // With no memory to wait in, it is an ordinary pair for this collection.
        if self.wait(ephemeron, key).is_none() {
            [key.start(), value].into_iter().for_each(|word| marker.edge(0, word, Rule::Exact));
        }
    }

    fn wait(&mut self, ephemeron: Object, key: Object) -> Option<()> {
        let index = self.waiters.len().try_into().ok()?;
        self.waiters.reserve(1).ok()?;
        let previous = self.by_key.get_mut(key.start()).map(|latest| core::mem::replace(latest, index));
        if previous.is_none() {
            self.by_key.insert(key.start(), index).ok()?;
        }
        key.block.set_flag(flag::AWAITED, true);
        self.waiters.push(Waiter { ephemeron, key, previous }).ok()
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
            waiter.key.block.set_flag(flag::AWAITED, false);
            if !waiter.key.is_marked() {
                clear(waiter.ephemeron);
            }
        }
        *self = Waiting::new();
    }
}

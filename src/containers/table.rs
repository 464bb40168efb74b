//! A hash table keyed by address that needs no `malloc` and reports failure.
//!
//! Collections walk these tables whole, so the entries are dense, in about the order of insertion.

use super::Buffer;
use crate::os::OutOfMemory;

const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
struct Entry<V> {
    key: usize,
    value: V,
    next: u32,
}

/// Invariant: `buckets` is a power of two long, or empty, and chains every entry.
pub struct Table<V: Copy> {
    entries: Buffer<Entry<V>>,
    buckets: Buffer<u32>,
}

impl<V: Copy> Table<V> {
    pub const fn new() -> Self {
        Table { entries: Buffer::new(), buckets: Buffer::new() }
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, V)> {
        self.entries.iter().map(|entry| (entry.key, entry.value))
    }

    /// The entry that [`Table::iter`] gives at `index`.
    pub fn entry(&self, index: usize) -> (usize, V) {
        (self.entries[index].key, self.entries[index].value)
    }

    /// Keys in one page get buckets near each other, and pages are scattered.
    fn bucket(&self, key: usize) -> usize {
        let scattered = ((key >> 12) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        (key / crate::span::WORD).wrapping_add(scattered as usize) & (self.buckets.len() - 1)
    }

    fn position(&self, key: usize) -> Option<usize> {
        if self.is_empty() {
            return None;
        }
        let mut index = self.buckets[self.bucket(key)];
        while index != NONE {
            let entry = &self.entries[index as usize];
            if entry.key == key {
                return Some(index as usize);
            }
            index = entry.next;
        }
        None
    }

    pub fn get(&self, key: usize) -> Option<V> {
        self.position(key).map(|index| self.entries[index].value)
    }

    pub fn get_mut(&mut self, key: usize) -> Option<&mut V> {
        self.position(key).map(|index| &mut self.entries[index].value)
    }

    fn link(&mut self, index: usize) {
        let bucket = self.bucket(self.entries[index].key);
        self.entries[index].next = core::mem::replace(&mut self.buckets[bucket], index as u32);
    }

    fn unlink(&mut self, index: usize) {
        let Entry { key, next, .. } = self.entries[index];
        let bucket = self.bucket(key);
        let mut link = &mut self.buckets[bucket];
        while *link as usize != index {
            let previous = *link as usize;
            link = &mut self.entries[previous].next;
        }
        *link = next;
    }

    fn relink(&mut self) {
        self.buckets.fill(NONE);
        for index in 0..self.len() {
            self.link(index);
        }
    }

    /// Adds a key that is not there yet. It cannot fail just after a removal.
    pub fn insert(&mut self, key: usize, value: V) -> Result<(), OutOfMemory> {
        if self.len() >= self.buckets.len() {
            self.buckets = Buffer::filled((self.len() * 2).next_power_of_two().max(512), NONE)?;
            self.relink();
        }
        self.entries.push(Entry { key, value, next: NONE })?;
        self.link(self.len() - 1);
        Ok(())
    }

    pub fn remove(&mut self, key: usize) -> Option<V> {
        let (index, last) = (self.position(key)?, self.len() - 1);
        let value = self.entries[index].value;
        self.unlink(index);
        if index != last {
            self.unlink(last);
            self.entries[index] = self.entries[last];
            self.link(index);
        }
        self.entries.truncate(last);
        Some(value)
    }

    pub fn retain(&mut self, mut keep: impl FnMut(usize, V) -> bool) {
        let before = self.len();
        self.entries.retain(|entry| keep(entry.key, entry.value));
        if self.len() < before {
            // Sized by what it held before, so that a table that refills does not grow again.
            self.entries.shrink(before);
            self.buckets.truncate((before * 2).next_power_of_two().max(512));
            self.buckets.shrink(0);
            self.relink();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn it_agrees_with_a_map(steps in prop::collection::vec((0..500u32, 0..2000usize), 0..3000)) {
            let (mut table, mut model) = (Table::new(), BTreeMap::new());
            for (action, number) in steps {
                let key = number * 4096;
                if action == 0 {
                    table.retain(|_, value| value % 2 == 0);
                    model.retain(|_, value| *value % 2 == 0);
                } else if action < 100 || model.contains_key(&key) {
                    prop_assert_eq!(table.remove(key), model.remove(&key));
                } else {
                    table.insert(key, action).unwrap();
                    model.insert(key, action);
                }
            }
            prop_assert_eq!(table.iter().collect::<BTreeMap<_, _>>(), model);
        }
    }
}

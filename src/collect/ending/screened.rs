//! A table that the final stop of a concurrent collection need not walk whole.
//!
//! Marks only accumulate. So while the program runs, the table can be *screened*: an entry whose objects
//! are marked already is certain to stay. The stop looks at the others, and at those changed since.

use crate::containers::{Buffer, Table};
use crate::os::OutOfMemory;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// Every entry is in doubt.
    Off,
    /// It will be screened before the collection ends, so a stop that cannot be the last may ignore it.
    Planned,
    /// The entries from this index up have been screened. A removal moves entries only downwards.
    Above(usize),
}

pub(super) struct Screened<V: Copy> {
    table: Table<V>,
    stage: Stage,
    /// The keys in doubt among those screened or changed. Some may be gone, or listed twice.
    doubtful: Buffer<usize>,
}

impl<V: Copy> Screened<V> {
    pub const fn new() -> Self {
        Screened { table: Table::new(), stage: Stage::Off, doubtful: Buffer::new() }
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, V)> {
        self.table.iter()
    }

    pub fn contains(&self, key: usize) -> bool {
        self.table.get(key).is_some()
    }

    /// Returns the value that the key had.
    pub fn set(&mut self, key: usize, value: V) -> Result<Option<V>, OutOfMemory> {
        self.doubt(key);
        if let Some(known) = self.table.get_mut(key) {
            return Ok(Some(core::mem::replace(known, value)));
        }
        self.table.insert(key, value)?;
        Ok(None)
    }

    pub fn remove(&mut self, key: usize) -> Option<V> {
        self.table.remove(key)
    }

    pub fn retain(&mut self, keep: impl FnMut(usize, V) -> bool) {
        self.table.retain(keep);
    }

    fn doubt(&mut self, key: usize) {
        if matches!(self.stage, Stage::Above(_)) && self.doubtful.push(key).is_err() {
            self.forget_screening();
        }
    }

    pub fn plan_screening(&mut self) {
        self.forget_screening();
        self.stage = Stage::Planned;
    }

    /// Screens up to `count` more entries, and says whether that was the rest.
    pub fn screen(&mut self, count: usize, mut is_certain: impl FnMut(usize, V) -> bool) -> bool {
        let end = match self.stage {
            Stage::Off => return true,
            Stage::Planned => self.len(),
            Stage::Above(index) => index.min(self.len()),
        };
        let start = end.saturating_sub(count);
        self.stage = Stage::Above(start);
        for index in start..end {
            let (key, value) = self.table.entry(index);
            if !is_certain(key, value) {
                self.doubt(key);
            }
        }
        start == 0
    }

    /// Call at a stop that may be the last. Screening that is unfinished then is of no use.
    pub fn forget_unfinished_screening(&mut self) {
        if self.stage != Stage::Above(0) {
            self.forget_screening();
        }
    }

    pub fn forget_screening(&mut self) {
        self.stage = Stage::Off;
        self.doubtful.clear();
    }

    /// The entries that a stop has to look at.
    pub fn in_doubt(&self) -> impl Iterator<Item = (usize, V)> {
        let all = self.table.iter().take(if self.stage == Stage::Off { usize::MAX } else { 0 });
        all.chain(self.doubtful.iter().filter_map(|&key| Some((key, self.table.get(key)?))))
    }

    /// Removes those of the entries in doubt that are not to be kept. It may ask twice about one that is.
    pub fn retain_in_doubt(&mut self, mut keep: impl FnMut(usize, V) -> bool) {
        if self.stage == Stage::Off {
            self.table.retain(keep);
            return;
        }
        for &key in self.doubtful.iter() {
            if self.table.get(key).is_some_and(|value| !keep(key, value)) {
                self.table.remove(key);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn no_doubtful_entry_escapes_whatever_changes_meanwhile(
            before in prop::collection::vec((0..60usize, any::<bool>()), 0..100),
            steps in prop::collection::vec((0..8u8, 0..60usize, any::<bool>()), 0..100),
        ) {
            let mut table = Screened::new();
            for (key, is_certain) in before {
                table.set(key, is_certain).unwrap();
            }
            table.plan_screening();
            for (action, key, is_certain) in steps {
                match action {
                    0 | 1 => _ = table.screen(3, |_, is_certain| is_certain),
                    2 | 3 => _ = table.remove(key),
                    4 => table.retain(|other, _| other / 4 != key / 4),
                    _ => _ = table.set(key, is_certain).unwrap(),
                }
            }
            while !table.screen(7, |_, is_certain| is_certain) {}
            let certain: BTreeSet<_> = table.iter().filter(|&(_, is_certain)| is_certain).collect();
            table.retain_in_doubt(|_, is_certain| is_certain);
            prop_assert_eq!(table.iter().collect::<BTreeSet<_>>(), certain);
        }
    }
}

//! The stacks from which objects were allocated, each kept once and known by a number.

use core::ops::AddAssign;

use super::places::{Place, Places};
use crate::containers::{Buffer, Table};
use crate::os::OutOfMemory;

/// The number of the empty stack, which also stands for any that could not be taken or kept.
pub const UNKNOWN: u32 = 0;

/// An amount of memory. It has fractions only where it is estimated from samples.
#[derive(Clone, Copy, Default)]
pub struct Amount {
    pub bytes: f64,
    pub objects: f64,
}

impl Amount {
    pub fn is_nothing(self) -> bool {
        self.objects == 0.0
    }

    pub fn whole_bytes(self) -> u64 {
        (self.bytes + 0.5) as u64
    }

    pub fn whole_objects(self) -> u64 {
        (self.objects + 0.5) as u64
    }
}

impl AddAssign for Amount {
    fn add_assign(&mut self, more: Amount) {
        self.bytes += more.bytes;
        self.objects += more.objects;
    }
}

#[derive(Clone, Copy, Default)]
struct Entry {
    /// Where the stack's frames end, and those of the next begin.
    end: usize,
    allocated: Amount,
}

pub struct Stacks {
    /// The return addresses of one stack after another.
    frames: Buffer<usize>,
    entries: Buffer<Entry>,
    /// A stack whose hash is taken goes under the next free one.
    by_hash: Table<u32>,
    /// Stacks before this one were recorded by the process that forked this one.
    first_own: u32,
    pub places: Places,
}

impl Stacks {
    pub(super) fn new() -> Result<Stacks, OutOfMemory> {
        Ok(Stacks {
            frames: Buffer::new(),
            entries: Buffer::filled(1, Entry::default())?,
            by_hash: Table::new(),
            first_own: UNKNOWN,
            places: Places::default(),
        })
    }

    pub fn count(&self) -> usize {
        self.entries.len()
    }

    /// Whether this process answers for the objects from a stack. Its parent does for the rest.
    pub fn is_ours(&self, stack: u32) -> bool {
        (stack == UNKNOWN || stack >= self.first_own) && (stack as usize) < self.count()
    }

    /// Return addresses, innermost first. There are none for a number from a label that was overwritten.
    pub fn frames(&self, stack: u32) -> &[usize] {
        let Some(entry) = self.entries.get(stack as usize) else { return &[] };
        &self.frames[self.entries[(stack as usize).saturating_sub(1)].end..entry.end]
    }

    /// Where a stack's return addresses were when it was recorded.
    pub fn places(&self, stack: u32) -> impl DoubleEndedIterator<Item = Place<'_>> {
        self.frames(stack).iter().map(move |&address| self.places.find(address, stack as usize))
    }

    /// All that a stack has ever allocated. Only a profile counts this.
    pub fn allocated(&self, stack: u32) -> Amount {
        self.entries[stack as usize].allocated
    }

    pub(super) fn charge(&mut self, stack: u32, amount: Amount) {
        self.entries[stack as usize].allocated += amount;
    }

    /// Disowns the stacks so far.
    pub(super) fn start_afresh(&mut self) {
        self.first_own = self.count() as u32;
        self.by_hash = Table::new();
        self.entries[UNKNOWN as usize].allocated = Amount::default();
    }

    pub(super) fn intern(&mut self, frames: &[usize]) -> Result<u32, OutOfMemory> {
        const GOLDEN_RATIO: usize = (0x9e37_79b9_7f4a_7c15_u64 >> (64 - usize::BITS)) as usize;
        let mix = |hash: usize, frame: &usize| (hash.rotate_left(5) ^ frame).wrapping_mul(GOLDEN_RATIO);
        let mut hash = frames.iter().fold(0, mix);
        while let Some(&mut stack) = self.by_hash.get_mut(hash) {
            if self.frames(stack) == frames {
                return Ok(stack);
            }
            hash = hash.wrapping_add(1);
        }
        let stack = self.count().try_into().map_err(|_| OutOfMemory)?;
        self.entries.reserve(1)?;
        self.frames.extend(frames)?;
        self.entries.push(Entry { end: self.frames.len(), allocated: Amount::default() })?;
        self.by_hash.insert(hash, stack)?;
        Ok(stack)
    }
}

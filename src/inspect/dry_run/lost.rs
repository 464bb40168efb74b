//! The blocks that a collection would have reclaimed.

use crate::collect::Collector;
use crate::containers::{Buffer, Table};
use crate::heap::{MAP, Object, ObjectSet};
use crate::mark::{Rule, Tracer};
use crate::os::arch::read_word;
use crate::os::{OutOfMemory, probe};
use crate::span::Span;

/// How much of each stack is searched, below the frames that are in use.
const DEAD_FRAMES: usize = 128 << 10;

#[derive(Clone, Copy)]
pub(super) struct Loss {
    /// Of the block's contents when it was lost.
    digest: u32,
    /// Whether a frame that had returned still held its address. A new frame may uncover that word.
    pub has_stale_copy: bool,
}

/// The keys are inverted addresses, so that copies of them on our own stack keep nothing alive.
pub(super) struct Lost(Table<Loss>);

fn digest_of(block: Object) -> u32 {
    // SAFETY: the heap is readable.
    let words = block.span().slots().map(|slot| unsafe { read_word(slot) });
    let hash =
        words.fold(0, |hash: u64, word| (hash.rotate_left(29) ^ word as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    (hash >> 32) as u32
}

/// The blocks that dead frames point to.
fn in_dead_frames(collector: &Collector) -> Result<ObjectSet, OutOfMemory> {
    let mut blocks = ObjectSet::new(&collector.heap).ok_or(OutOfMemory)?;
    let mut note = |_, word, rule: Rule| {
        if let Some(block) = rule.target(word, MAP.view()) {
            blocks.insert(block);
        }
    };
    for position in collector.threads.iter().filter_map(|thread| thread.position.get()) {
        if let Ok(frames) =
            probe::readable_suffix(Span::new(position.pointer.saturating_sub(DEAD_FRAMES), position.pointer))
        {
            // SAFETY: just found readable, and the world is stopped.
            unsafe { note.words(frames, Rule::Interior) };
        }
    }
    Ok(blocks)
}

impl Lost {
    pub const fn new() -> Lost {
        Lost(Table::new())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&mut self, block: Object) -> Option<Loss> {
        self.0.get_mut(!block.start()).copied()
    }

    /// Says whether the block was lost.
    pub fn remove(&mut self, block: Object) -> bool {
        self.0.remove(!block.start()).is_some()
    }

    pub fn blocks(&self) -> impl Iterator<Item = (Object, Loss)> {
        self.0.iter().filter_map(|(key, loss)| Some((MAP.view().object(!key)?, loss)))
    }

    /// Adds the blocks that marking has left out. The world is stopped.
    pub fn add_unmarked(&mut self, collector: &Collector) -> Result<(), OutOfMemory> {
        let stale = in_dead_frames(collector)?;
        // Marking may leave out a cell that a thread has yet to hand out.
        for thread in collector.threads.iter() {
            thread.mutator.for_each_reserved(MAP.view(), Object::mark);
        }
        for block in collector.heap.blocks().flat_map(|block| block.objects()) {
            if !block.survives() && self.get(block).is_none() {
                self.0
                    .insert(!block.start(), Loss { digest: digest_of(block), has_stale_copy: stale.contains(block) })?;
            }
        }
        Ok(())
    }

    /// Those whose contents are not as they were.
    pub fn changed(&self) -> Result<Buffer<Object>, OutOfMemory> {
        let mut changed = Buffer::new();
        for (block, loss) in self.blocks() {
            if digest_of(block) != loss.digest {
                changed.push(block)?;
            }
        }
        Ok(changed)
    }
}

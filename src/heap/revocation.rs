//! Taking blocks back from stopped threads, so that an idle thread does not keep one for each size.
//!
//! A thread may be stopped in the middle of a bump, having seen that its stretch is not empty. Then the
//! stretch's first cell is in one of its registers. So marking leaves that cell white, and if it is still
//! white at the end, the thread is not taking it. Any longer change to a cursor makes the thread *busy*.

use core::sync::atomic::Ordering::Relaxed;

use super::cursor::Cursor;
use super::{Heap, Mutator, Object, View};

/// Whether marking sees a thread's registers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Registers {
    Scanned,
    Ignored,
}

impl Mutator {
    fn may_revoke(&self, cursor: &Cursor, registers: Registers) -> bool {
        // A word in a register keeps no counted object, and a typed one without its type is a root.
        let is_untyped = cursor.block.get().is_some_and(|block| !block.kind.has_type());
        is_untyped && registers == Registers::Scanned && !self.is_busy.load(Relaxed)
    }

    /// Visits the reserved cells that a collection has to mark before it traces. The thread is stopped.
    pub fn for_each_to_mark(&self, view: View, registers: Registers, mut visit: impl FnMut(Object)) {
        for cursor in self.cursors() {
            if let Some(block) = cursor.block.get() {
                let left_white = usize::from(self.may_revoke(cursor, registers));
                block.cells_in(cursor.stretch()).skip(left_white).for_each(&mut visit);
            }
            cursor.cached(view).for_each(&mut visit);
        }
    }
}

impl Heap {
    /// Takes back the blocks that a stopped thread can do without. Call when all that is reachable is marked.
    pub fn revoke(&mut self, mutator: &Mutator, registers: Registers) {
        for cursor in mutator.cursors().filter(|cursor| mutator.may_revoke(cursor, registers)) {
            let first = cursor.block.get().and_then(|block| block.cells_in(cursor.stretch()).next());
            if !first.is_some_and(Object::is_marked) {
                self.allocated = self.allocated.wrapping_add_signed(mutator.take_claimed());
                self.disown(cursor);
                cursor.slow_down();
            }
        }
    }
}

//! The last bytes of a block's cell, which say who asked for it, and for how much.

use crate::heap::{Kind, Object};
use crate::span::Span;

#[derive(Clone, Copy)]
pub struct Label {
    pub stack: u32,
    pub bytes: usize,
}

/// The stack, and the bytes of the cell that the block leaves over. Both are inverted, which keeps
/// them from looking like pointers into the heap, and a zeroed cell from looking labelled.
type Stored = [u32; 2];

impl Label {
    pub const BYTES: usize = size_of::<Stored>();
    /// The most by which a cell may exceed its block.
    pub const MOST_SPARE: usize = 4 << 20;

    #[inline]
    fn place(cell: Span) -> *mut Stored {
        (cell.end - Label::BYTES) as *mut Stored
    }

    /// An object that the program did not get from `malloc` has none, nor has one that it overran.
    #[inline]
    pub fn of(object: Object) -> Option<Label> {
        // SAFETY: within the cell.
        let [stack, spare] = unsafe { Label::place(object.span()).read() }.map(|half| !half);
        let is_sound = object.kind() == Kind::NORMAL && (Label::BYTES..=Label::MOST_SPARE).contains(&(spare as usize));
        Some(Label { stack, bytes: object.block.size().checked_sub(spare as usize).filter(|_| is_sound)? })
    }

    /// # Safety
    /// The cell must be the caller's, with room for the label after the block.
    #[inline]
    pub unsafe fn attach(self, cell: Span) {
        let spare = (cell.end - cell.start - self.bytes).min(Label::MOST_SPARE);
        // SAFETY: the caller's promise.
        unsafe { Label::place(cell).write([!self.stack, !(spare as u32)]) }
    }
}

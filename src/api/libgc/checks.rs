//! Checks on pointer arithmetic, for programs built with `GC_DEBUG`.

use super::state::variables::{exported_variables, hook, variables};
use crate::api::start::start;
use crate::api::variable::Variable;
use crate::heap::{Contents, MAP, Object};
use crate::mark::Rule;
use crate::os::print::fatal;

exported_variables! {
    GC_same_obj_print_proc: hook!((usize, usize)) = Some(refuse_pair);
    GC_is_valid_displacement_print_proc: hook!((usize)) = Some(refuse_displacement);
    GC_is_visible_print_proc: hook!((usize)) = Some(refuse_slot);
}

extern "C-unwind" fn refuse_pair(pointer: usize, other: usize) {
    fatal!("GC_same_obj: {pointer:#x} and {other:#x} are not in the same object");
}

extern "C-unwind" fn refuse_displacement(pointer: usize) {
    fatal!("GC_is_valid_displacement: {pointer:#x} would not keep its object alive");
}

extern "C-unwind" fn refuse_slot(slot: usize) {
    fatal!("GC_is_visible: a pointer stored at {slot:#x} would not be seen");
}

fn same_object(pointer: usize, other: usize) -> usize {
    let base = |address| MAP.view().cell(address).map(Object::start);
    if base(pointer) != base(other)
        && let Some(hook) = GC_same_obj_print_proc.get()
    {
        // SAFETY: the header's contract.
        unsafe { hook(pointer, other) };
    }
    pointer
}

export! {
    fn GC_same_obj(pointer: usize, other: usize) -> usize { same_object(pointer, other) }

    fn GC_pre_incr(pointer: &mut usize, bytes: isize) -> usize {
        *pointer = same_object(pointer.wrapping_add_signed(bytes), *pointer);
        *pointer
    }

    fn GC_post_incr(pointer: &mut usize, bytes: isize) -> usize {
        let moved = same_object(pointer.wrapping_add_signed(bytes), *pointer);
        core::mem::replace(pointer, moved)
    }

    fn GC_is_valid_displacement(pointer: usize) -> usize {
        start();
        let view = MAP.view();
        let keeps_alive = view.cell(pointer).is_some_and(|cell| Rule::Stored.admits(pointer, cell));
        if view.block(pointer).is_some() && !keeps_alive && let Some(hook) = GC_is_valid_displacement_print_proc.get() {
            // SAFETY: the header's contract.
            unsafe { hook(pointer) };
        }
        pointer
    }

    fn GC_is_visible(slot: usize) -> usize {
        let is_unscanned = MAP.view().block(slot).is_some_and(|block| block.kind.contents() == Contents::Leaf);
        let is_hidden = is_unscanned || !slot.is_multiple_of(crate::span::WORD);
        if is_hidden && let Some(hook) = GC_is_visible_print_proc.get() {
            // SAFETY: the header's contract.
            unsafe { hook(slot) };
        }
        slot
    }
}

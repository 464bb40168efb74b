//! `malloc` in leaks mode and check mode, where each block is zeroed, and labelled with its stack and its size.

use core::ffi::{c_int, c_void};

use super::checked;
use super::mode::{LEAK_DIRECTORY, MODE, Mode};
use crate::api::core::allocate::{copy, free_slowly};
use crate::api::results::null_with;
use crate::api::watch;
use crate::collect::allocate::{self, Request};
use crate::collect::ending::free::free_at_once;
use crate::collect::is_locked_by_caller;
use crate::heap::{GRANULE, Kind, MAP, Object};
use crate::inspect::caller::Caller;
use crate::inspect::leaks;
use crate::inspect::recording::{Allocator, Detail, Label, Recorder};
use crate::os::{Errno, arch, process};
use crate::span::Span;
use crate::threads::Thread;

/// Arranges the report, if the mode has one. May call `malloc`.
pub fn report_at_exit() {
    extern "C" fn check() {
        // A signal handler may call `exit` in the middle of `malloc`.
        if let Some(recorder) = Recorder::get()
            && !is_locked_by_caller()
        {
            leaks::check(recorder, LEAK_DIRECTORY.get().copied().flatten(), &Caller::of(libc::exit as _));
        }
    }
    if let Some(recorder) = Recorder::get() {
        recorder.follow_process();
        match watch::watcher(Allocator::Malloc) {
            Some(watcher) => watcher.serve(),
            None if MODE.get() == Mode::Leaks => process::after_destructors(check),
            None => {}
        }
        if MODE.get() == Mode::Check {
            checked::follow_process();
        }
    }
}

/// As it was asked for, so that the program keeps off the label.
pub fn size(block: Object) -> usize {
    Label::of(block).map_or(block.payload().len(), |label| label.bytes)
}

/// # Safety
/// The cell must be the caller's, with room for a label after `bytes`.
#[inline(always)]
unsafe fn label(cell: Span, bytes: usize) {
    if let Some(recorder) = Recorder::get() {
        // SAFETY: the caller's promise.
        unsafe { recorder.label(cell, bytes) };
    }
}

#[inline(always)]
pub fn allocate(bytes: usize, alignment: usize) -> usize {
    if is_sampling() && alignment <= GRANULE { allocate_sampling(bytes) } else { allocate_labelled(bytes, alignment) }
}

#[inline(always)]
fn is_sampling() -> bool {
    Recorder::get().is_some_and(|recorder| recorder.detail == Detail::Sampled)
}

/// Nearly every block of a sampled profile comes this way, so all that is rare is out of line.
#[inline(never)]
fn allocate_sampling(bytes: usize) -> usize {
    #[cold]
    #[inline(never)]
    unsafe fn label_sample(cell: Span, bytes: usize) {
        // SAFETY: the caller's promise, which is that of `label`.
        unsafe { label(cell, bytes) }
    }
    let Some(thread) = Thread::active() else { return allocate_labelled(bytes, GRANULE) };
    let Some(cell) = Request::new(Kind::NORMAL, bytes.saturating_add(Label::BYTES)).at_once() else {
        return allocate_labelled(bytes, GRANULE);
    };
    // SAFETY: just allocated with room for a label.
    unsafe {
        if !Recorder::pass_over(thread, cell, bytes) {
            label_sample(cell, bytes);
        }
    }
    cell.start
}

#[inline(never)]
fn allocate_labelled(bytes: usize, alignment: usize) -> usize {
    let request = Request::new(Kind::NORMAL, bytes.saturating_add(Label::BYTES)).aligned(alignment);
    let at_once = if alignment <= GRANULE { request.at_once() } else { None };
    let Some(cell) = at_once.or_else(|| allocate_cell(request)) else { return null_with(Errno::ENOMEM) };
    // SAFETY: just allocated with that room.
    unsafe { label(cell, bytes) };
    cell.start
}

#[inline(never)]
fn allocate_cell(request: Request) -> Option<Span> {
    let start = allocate::allocate(request)?;
    // That may have made a collection.
    checked::announce();
    Some(Span::sized(start, MAP.view().block(start)?.size()))
}

/// The block then counts as allocated here, whether or not it has moved. Only when sampling does
/// one that stays in its cell keep its stack, so that growing it by a byte at a time is cheap.
#[inline(never)]
pub fn reallocate(old: Object, bytes: usize) -> usize {
    let before = size(old);
    let cell = old.payload();
    let needed = bytes.saturating_add(Label::BYTES);
    let fits = match cell.len().checked_sub(needed) {
        Some(spare) => spare <= needed.min(Label::MOST_SPARE / 2),
        None => allocate::extend(old, needed),
    };
    if fits && old.kind() == Kind::NORMAL {
        let kept = Label::of(old).filter(|_| is_sampling() && needed <= cell.len());
        // SAFETY: within the cell. Pointers in what is cut off would hide leaks.
        unsafe {
            ((cell.end - Label::BYTES).max(cell.start + before) as *mut u8)
                .write_bytes(0, (cell.len() - before).min(Label::BYTES));
            ((cell.start + bytes.min(before)) as *mut u8).write_bytes(0, before.saturating_sub(bytes));
            match kept {
                Some(Label { stack, .. }) => Label { stack, bytes }.attach(old.span()),
                None => label(old.span(), bytes),
            }
        }
        return cell.start;
    }
    // A collection would take `old` for no pointer, so this one has to outlast the allocation.
    let pointer = arch::hold(cell.start);
    let new = allocate(bytes, GRANULE);
    arch::hold(pointer);
    if new != 0 {
        // SAFETY: it was allocated with that size.
        unsafe { copy(old, new, bytes.min(before)) };
        if !free_at_once(cell.start) {
            free_slowly(cell.start, "realloc");
        }
    }
    new
}

export! {
    /// Stacks are taken by rules that hold only while their code stays loaded.
    fn dlclose(library: *mut c_void) -> c_int {
        type Close = unsafe extern "C-unwind" fn(*mut c_void) -> c_int;
        // SAFETY: libc has this function, and the argument is the program's to vouch for.
        let close = || unsafe { core::mem::transmute::<*mut c_void, Close>(libc::dlsym(libc::RTLD_NEXT, c"dlclose".as_ptr()))(library) };
        Recorder::get().map_or_else(close, |recorder| recorder.around_unloading(close))
    }
}

//! The thread functions that the interface wraps. Unlike the rest of this room, they may call
//! `malloc`, and cancellation or `pthread_exit` may unwind through them.

use core::ffi::{c_int, c_void};

pub type Routine = unsafe extern "C-unwind" fn(usize) -> usize;

unsafe extern "C-unwind" {
    pub fn pthread_create(thread: *mut usize, attributes: *const c_void, routine: Routine, argument: usize) -> c_int;
    pub fn pthread_join(thread: usize, result: *mut usize) -> c_int;
    pub fn pthread_detach(thread: usize) -> c_int;
    pub fn pthread_cancel(thread: usize) -> c_int;
    pub fn pthread_exit(result: usize) -> !;
    fn pthread_setcancelstate(state: c_int, old: *mut c_int) -> c_int;
}

/// Puts off the cancellation of the calling thread until dropped.
pub struct Uncancellable(c_int);

impl Uncancellable {
    pub fn begin() -> Uncancellable {
        const DISABLE: c_int = 1;
        let mut old = DISABLE;
        // SAFETY: the call fills in `old`.
        unsafe { pthread_setcancelstate(DISABLE, &mut old) };
        Uncancellable(old)
    }
}

impl Drop for Uncancellable {
    fn drop(&mut self) {
        // SAFETY: the state is one that the call gave out.
        unsafe { pthread_setcancelstate(self.0, &mut 0) };
    }
}

/// `pthread_sigmask`, but it never blocks `spared`.
///
/// # Safety
/// As for `pthread_sigmask`.
pub unsafe fn sigmask_sparing(
    spared: c_int,
    how: c_int,
    set: *const libc::sigset_t,
    old: *mut libc::sigset_t,
) -> c_int {
    // SAFETY: the caller's promise.
    unsafe {
        let Some(mut set) = set.as_ref().copied() else { return libc::pthread_sigmask(how, set, old) };
        if how != libc::SIG_UNBLOCK && super::signal::is_catchable(spared) {
            libc::sigdelset(&mut set, spared);
        }
        libc::pthread_sigmask(how, &set, old)
    }
}

//! libc's functions that set the actions of signals. Under the `gleaner` command, they hide the
//! handlers that make reports, and keep them in place. Otherwise they only pass the call on.

use core::ffi::{CStr, c_int, c_void};
use core::sync::atomic::{AtomicPtr, Ordering::Relaxed};

use crate::inspect::watcher::signals::{listen_for_requests, unwrapped};
use crate::os::keeping_errno;

/// The definition of a function that ours hides.
struct Next {
    name: &'static CStr,
    address: AtomicPtr<c_void>,
}

impl Next {
    const fn new(name: &'static CStr) -> Next {
        Next { name, address: AtomicPtr::new(core::ptr::null_mut()) }
    }

    fn get(&self) -> *mut c_void {
        if self.address.load(Relaxed).is_null() {
            // SAFETY: the name is a C string.
            self.address.store(keeping_errno(|| unsafe { libc::dlsym(libc::RTLD_NEXT, self.name.as_ptr()) }), Relaxed);
        }
        self.address.load(Relaxed)
    }
}

static SIGACTION: Next = Next::new(c"sigaction");
static SIGNAL: Next = Next::new(c"signal");
/// What `signal` is compiled to under a strict C standard.
static SYSV_SIGNAL: Next = Next::new(c"__sysv_signal");
static PTHREAD_CANCEL: Next = Next::new(c"pthread_cancel");

/// Handlers may call these functions, and must not have to wait for the loader.
pub fn look_up() {
    for function in [&SIGACTION, &SIGNAL, &SYSV_SIGNAL] {
        function.get();
    }
}

fn set_handler(next: &Next, number: c_int, handler: usize) -> usize {
    // SAFETY: libc has the function, with this signature.
    let next = unsafe { core::mem::transmute::<*mut c_void, extern "C" fn(c_int, usize) -> usize>(next.get()) };
    unwrapped(number, || next(number, handler))
}

export! {
    fn sigaction(number: c_int, new: *const libc::sigaction, old: *mut libc::sigaction) -> c_int {
        type Function = unsafe extern "C" fn(c_int, *const libc::sigaction, *mut libc::sigaction) -> c_int;
        let next = SIGACTION.get();
        // SAFETY: libc has this function, and the arguments are the program's to vouch for.
        unwrapped(number, || unsafe { core::mem::transmute::<*mut c_void, Function>(next)(number, new, old) })
    }

    fn signal(number: c_int, handler: usize) -> usize { set_handler(&SIGNAL, number, handler) }
    fn __sysv_signal(number: c_int, handler: usize) -> usize { set_handler(&SYSV_SIGNAL, number, handler) }

    /// The first call installs glibc's handler for the signal that the command sends requests with.
    fn pthread_cancel(thread: libc::pthread_t) -> c_int {
        type Function = unsafe extern "C-unwind" fn(libc::pthread_t) -> c_int;
        // SAFETY: libc has this function, and the argument is the program's to vouch for.
        let result = unsafe { core::mem::transmute::<*mut c_void, Function>(PTHREAD_CANCEL.get())(thread) };
        listen_for_requests();
        result
    }
}

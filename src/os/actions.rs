//! What a handler needs in order to stand in for another: actions as values, and sending a signal again.

use core::ffi::{c_int, c_void};
use core::ptr::{null, null_mut};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use core::time::Duration;
use std::sync::OnceLock;

use super::{Errno, process, syscall};

/// It may unwind, since it calls handlers that throw, or that cancel the thread.
pub type Handler = extern "C-unwind" fn(c_int, *mut libc::siginfo_t, *mut c_void);

/// The signal that glibc keeps for `pthread_cancel`. No function of glibc's lets a program block,
/// catch or wait for it.
const REQUEST: c_int = 32;

/// What the kernel does with a signal, in the kernel's own layout. The default is `SIG_DFL`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Action {
    handler: usize,
    flags: usize,
    restorer: usize,
    mask: u64,
}

impl Action {
    pub fn of(signal: c_int) -> Action {
        let mut action = Action::default();
        // SAFETY: the action has the kernel's layout.
        let _ = unsafe { syscall!(SYS_rt_sigaction, signal, null::<Action>(), &raw mut action, size_of::<u64>()) };
        action
    }

    pub fn install(self, signal: c_int) {
        // SAFETY: the action has the kernel's layout, and its handler came from the kernel or is a `Handler`.
        let _ = unsafe { syscall!(SYS_rt_sigaction, signal, &raw const self, null::<Action>(), size_of::<u64>()) };
    }

    fn has_flag(self, flag: c_int) -> bool {
        self.flags as c_int & flag != 0
    }

    pub fn is_default(self) -> bool {
        self.handler == libc::SIG_DFL
    }

    pub fn ignores(self) -> bool {
        self.handler == libc::SIG_IGN
    }

    fn is_function(self) -> bool {
        !self.is_default() && !self.ignores()
    }

    pub fn has_handler(self, handler: Handler) -> bool {
        self.handler == handler as usize
    }

    pub fn wants_alternate_stack(self) -> bool {
        self.is_function() && self.has_flag(libc::SA_ONSTACK)
    }

    /// Whether the signal goes back to its default once the handler has been called.
    pub fn is_for_one_use(self) -> bool {
        self.is_function() && self.has_flag(libc::SA_RESETHAND)
    }

    /// Some action as glibc installs it. Unwinders have tables for the code that glibc has handlers return to.
    fn from_glibc() -> Action {
        unsafe extern "C" {
            /// `sigaction`, under a name that the preload library does not take over.
            fn __sigaction(signal: c_int, new: *const libc::sigaction, old: *mut libc::sigaction) -> c_int;
        }
        static MODEL: OnceLock<Action> = OnceLock::new();
        *MODEL.get_or_init(|| {
            // SAFETY: all zeroes is an action, and the one that is installed is the one that was there.
            unsafe {
                let mut action: libc::sigaction = core::mem::zeroed();
                __sigaction(libc::SIGTERM, null(), &mut action);
                __sigaction(libc::SIGTERM, &action, null_mut());
            }
            Action::of(libc::SIGTERM)
        })
    }

    /// An action that calls `handler` every time, with the same mask and the same effect on system calls.
    pub fn with_handler(self, handler: Handler) -> Action {
        const SA_RESTORER: c_int = 0x0400_0000;
        let model = Action::from_glibc();
        let kept = if self.is_function() {
            self.flags as c_int & (libc::SA_RESTART | libc::SA_NODEFER)
        } else {
            libc::SA_RESTART
        };
        Action {
            handler: handler as usize,
            flags: (kept | libc::SA_SIGINFO | (model.flags as c_int & SA_RESTORER)) as usize,
            restorer: model.restorer,
            mask: self.mask,
        }
    }

    /// Calls the handler, if there is one.
    ///
    /// # Safety
    /// The arguments must be those of a [`Handler`].
    pub unsafe fn call(self, signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
        if self.is_function() {
            // SAFETY: the caller's promise. A handler of one parameter ignores the others.
            unsafe { core::mem::transmute::<usize, Handler>(self.handler)(signal, info, context) };
        }
    }
}

/// glibc's handler for [`REQUEST`], once it has installed one.
static CANCELLER: AtomicUsize = AtomicUsize::new(libc::SIG_DFL);

/// Takes over [`REQUEST`]. glibc takes it back when a thread is first cancelled, and before
/// version 2.34 when libpthread starts.
pub fn catch_request(handler: Handler) {
    let before = Action::of(REQUEST);
    if !before.has_handler(handler) {
        CANCELLER.store(before.handler, Relaxed);
        Action::default().with_handler(handler).install(REQUEST);
    }
}

/// Hands the signal to glibc if it comes from `pthread_cancel`, and says whether it did.
///
/// # Safety
/// The arguments must be those of a [`Handler`].
pub unsafe fn forward_to_glibc(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        let is_theirs = (*info).si_code == libc::SI_TKILL;
        if is_theirs {
            Action { handler: CANCELLER.load(Relaxed), ..Action::default() }.call(signal, info, context);
        }
        is_theirs
    }
}

/// Sends `signal` to the calling thread.
pub fn raise(signal: c_int) {
    // SAFETY: no memory is involved.
    let _ = unsafe { syscall!(SYS_tgkill, process::pid(), process::tid(), signal) };
}

/// Where a signal came from.
#[derive(Clone, Copy)]
pub struct Info(pub libc::siginfo_t);

// SAFETY: the addresses in it are only numbers.
unsafe impl Send for Info {}

impl Info {
    /// The number that a timer or `sigqueue` sent along.
    pub fn value(&self) -> u32 {
        // SAFETY: any bytes make a number.
        unsafe { self.0.si_value() }.sival_ptr as usize as u32
    }

    pub fn is_from_this_process(&self) -> bool {
        // SAFETY: these codes come with a process id.
        matches!(self.0.si_code, libc::SI_USER | libc::SI_TKILL) && unsafe { self.0.si_pid() } == process::pid()
    }
}

/// A timer of the kernel's that signals the process once.
pub struct Timer(c_int);

impl Timer {
    /// `delay` is less than a second.
    pub fn start(signal: c_int, value: u32, delay: Duration) -> Result<Timer, Errno> {
        // SAFETY: all zeroes is an event.
        let mut event: libc::sigevent = unsafe { core::mem::zeroed() };
        event.sigev_notify = libc::SIGEV_SIGNAL;
        event.sigev_signo = signal;
        event.sigev_value.sival_ptr = null_mut::<c_void>().wrapping_byte_add(value as usize);
        let mut id: c_int = 0;
        // The period and the delay, each as seconds and nanoseconds.
        let times = [0, 0, 0, delay.subsec_nanos() as usize];
        // SAFETY: all three have the kernel's layout.
        unsafe {
            syscall!(SYS_timer_create, libc::CLOCK_MONOTONIC, &raw const event, &raw mut id)?;
            syscall!(SYS_timer_settime, id, 0, times.as_ptr(), 0)?;
        }
        Ok(Timer(id))
    }

    pub fn delete(self) {
        // SAFETY: the timer is ours.
        let _ = unsafe { syscall!(SYS_timer_delete, self.0) };
    }
}

/// Whether the signal has interrupted a system call, which either has returned or is to start again.
///
/// # Safety
/// `context` must be a [`Handler`]'s.
pub unsafe fn is_in_system_call(context: *mut c_void) -> bool {
    #[cfg(target_arch = "x86_64")]
    const CALL: (c_int, [u8; 2]) = (libc::REG_RIP, [0x0f, 0x05]);
    #[cfg(target_arch = "x86")]
    const CALL: (c_int, [u8; 2]) = (libc::REG_EIP, [0xcd, 0x80]);
    let (register, instruction) = CALL;
    // SAFETY: the caller's promise.
    let pc = unsafe { (*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs[register as usize] } as usize;
    let page = crate::span::Span::sized(pc, 1).outer_pages();
    // SAFETY: the page holds code that was running.
    let is_call =
        |at: usize| page.contains(at) && page.contains(at + 1) && unsafe { *(at as *const [u8; 2]) } == instruction;
    is_call(pc) || is_call(pc - 2)
}

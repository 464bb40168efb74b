//! Signal handlers, masks and delivery.

use core::ffi::{c_int, c_void};
use core::ptr::{null, null_mut};
use core::sync::atomic::{AtomicI32, AtomicUsize, Ordering::Relaxed};

use super::process::{Tid, pid};
use super::sandbox::Filter;
use super::{Errno, syscall};
use crate::variant::VARIANT;

pub type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);

/// The signal that glibc keeps for carrying `setuid` to every thread. No function of glibc's
/// lets a program block, catch or wait for it, and glibc's own threads leave it open.
pub const RESERVED: c_int = 33;

/// The signals that a person might choose, by their names without `SIG`.
pub const NAMES: &[(&str, c_int)] = &[
    ("HUP", libc::SIGHUP),
    ("INT", libc::SIGINT),
    ("QUIT", libc::SIGQUIT),
    ("USR1", libc::SIGUSR1),
    ("USR2", libc::SIGUSR2),
    ("ALRM", libc::SIGALRM),
    ("TERM", libc::SIGTERM),
    ("URG", libc::SIGURG),
    ("XCPU", libc::SIGXCPU),
    ("XFSZ", libc::SIGXFSZ),
    ("VTALRM", libc::SIGVTALRM),
    ("PROF", libc::SIGPROF),
    ("WINCH", libc::SIGWINCH),
    ("IO", libc::SIGIO),
    ("PWR", libc::SIGPWR),
];

/// The signal that stops threads. Its handler, and threads that wait for a lock, read it.
static FOR_STOPPING: AtomicI32 = AtomicI32::new(if VARIANT.stops_every_thread { RESERVED } else { libc::SIGPWR });

pub fn for_stopping() -> c_int {
    FOR_STOPPING.load(Relaxed)
}

pub fn use_for_stopping(signal: c_int) {
    FOR_STOPPING.store(signal, Relaxed);
}

/// Threads are restarted through a futex. This is only what the program has chosen, and is told.
static FOR_RESTARTING: AtomicI32 = AtomicI32::new(libc::SIGXCPU);

pub fn for_restarting() -> c_int {
    FOR_RESTARTING.load(Relaxed)
}

pub fn use_for_restarting(signal: c_int) {
    FOR_RESTARTING.store(signal, Relaxed);
}

/// The kernel's signal set.
type Set = u64;

fn set_of(signal: c_int) -> Set {
    1 << (signal - 1)
}

/// Whether a program may choose `signal` for its own use.
pub fn is_catchable(signal: c_int) -> bool {
    matches!(signal, 1..=31 | 34..=64) && signal != libc::SIGKILL && signal != libc::SIGSTOP
}

/// A runtime with small stacks, such as Go's, gives each thread an alternate one, and leaves no
/// room for a handler's frame on the others.
const FLAGS: c_int = libc::SA_SIGINFO | libc::SA_RESTART | libc::SA_ONSTACK;

/// Installs `handler`, to run with every signal blocked and to restart what it interrupts.
pub fn catch(signal: c_int, handler: Handler) -> Result<(), Errno> {
    if signal == RESERVED {
        return catch_reserved(handler);
    }
    // SAFETY: all zeroes is an action, and any bits are a mask.
    unsafe {
        let mut action: libc::sigaction = core::mem::zeroed();
        action.sa_sigaction = handler as usize;
        action.sa_flags = FLAGS;
        (&raw mut action.sa_mask).write_bytes(0xff, 1);
        Errno::result(libc::sigaction(signal, &action, null_mut()))?;
    }
    Ok(())
}

/// The address of the function that handles `signal`, if there is one.
pub fn handler_of(signal: c_int) -> Result<Option<usize>, Errno> {
    // SAFETY: all zeroes is an action, and the call fills it in.
    unsafe {
        let mut action: libc::sigaction = core::mem::zeroed();
        Errno::result(libc::sigaction(signal, null(), &mut action))?;
        Ok(Some(action.sa_sigaction).filter(|&handler| handler > libc::SIG_IGN))
    }
}

/// glibc's own handler of [`RESERVED`], which ours calls.
static GLIBC_HANDLER: AtomicUsize = AtomicUsize::new(0);

/// Goes around glibc, which refuses. It installs its own handler when the first thread starts,
/// so call this again before each use.
fn catch_reserved(handler: Handler) -> Result<(), Errno> {
    const SA_RESTORER: c_int = 0x0400_0000;
    #[repr(C)]
    struct Action {
        handler: usize,
        flags: usize,
        restorer: extern "C" fn(),
        mask: Set,
    }
    let flags = (FLAGS | SA_RESTORER) as usize;
    let action = Action { handler: handler as usize, flags, restorer: super::arch::return_from_signal, mask: !0 };
    let mut old = [0usize; size_of::<Action>() / crate::span::WORD];
    // SAFETY: both arguments have the kernel's layout. The old handler is saved before the
    // new one can need it.
    unsafe {
        syscall!(SYS_rt_sigaction, RESERVED, null::<Action>(), old.as_mut_ptr(), size_of::<Set>())?;
        if old[0] != action.handler {
            GLIBC_HANDLER.store(old[0], Relaxed);
            syscall!(SYS_rt_sigaction, RESERVED, &raw const action, null::<Action>(), size_of::<Set>())?;
        }
    }
    Ok(())
}

/// Hands the signal to glibc if it is glibc's own, and says whether it was.
///
/// # Safety
/// The arguments must be those of a [`Handler`].
pub unsafe fn forward_to_glibc(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) -> bool {
    let handler = GLIBC_HANDLER.load(Relaxed);
    // SAFETY: the caller's promise, and an action above `SIG_IGN` is a handler.
    unsafe {
        let theirs = signal == RESERVED && (*info).si_code == libc::SI_TKILL && handler > libc::SIG_IGN;
        if theirs {
            core::mem::transmute::<usize, Handler>(handler)(signal, info, context);
        }
        theirs
    }
}

/// Sends `signal` to a thread of this process.
pub fn send(tid: Tid, signal: c_int) -> Result<(), Errno> {
    if signal == RESERVED {
        return send_as_timer(tid, signal);
    }
    type Way = fn(Tid, c_int) -> Result<(), Errno>;
    let (first, second): (Way, Way) = if Filter::latest().allows_optional_calls() {
        (send_as_timer, send_plainly)
    } else {
        (send_plainly, send_as_timer)
    };
    match first(tid, signal) {
        sent @ (Ok(()) | Err(Errno::ESRCH | Errno::EAGAIN)) => sent,
        Err(_) => second(tid, signal),
    }
}

/// As `pthread_kill` does, which a sandbox is more likely to allow.
fn send_plainly(tid: Tid, signal: c_int) -> Result<(), Errno> {
    // SAFETY: no memory is involved.
    unsafe { syscall!(SYS_tgkill, pid(), tid, signal) }?;
    Ok(())
}

/// The code tells our [`RESERVED`] from glibc's. It also has `exec` discard the signal if it is
/// still pending, where any other code would have it kill the new program.
fn send_as_timer(tid: Tid, signal: c_int) -> Result<(), Errno> {
    // SAFETY: all zeroes is a `siginfo_t`, which the kernel only reads.
    unsafe {
        let mut info: libc::siginfo_t = core::mem::zeroed();
        info.si_signo = signal;
        info.si_code = libc::SI_TIMER;
        syscall!(SYS_rt_tgsigqueueinfo, pid(), tid, signal, &raw const info)?;
    }
    Ok(())
}

/// Returns the old mask, or nothing if a sandbox has refused and the mask is as it was.
fn change_mask(how: c_int, set: Set) -> Option<Set> {
    let mut old: Set = 0;
    // SAFETY: both sets have the kernel's layout.
    unsafe { syscall!(SYS_rt_sigprocmask, how, &raw const set, &raw mut old, size_of::<Set>()) }.ok()?;
    Some(old)
}

fn restore_mask(old: Option<Set>) {
    if let Some(old) = old {
        change_mask(libc::SIG_SETMASK, old);
    }
}

pub fn unblock(signal: c_int) {
    change_mask(libc::SIG_UNBLOCK, set_of(signal));
}

/// Lets one signal reach the calling thread until dropped.
pub struct Unblocked(Option<Set>);

impl Unblocked {
    pub fn new(signal: c_int) -> Unblocked {
        Unblocked(change_mask(libc::SIG_UNBLOCK, set_of(signal)).filter(|old| old & set_of(signal) != 0))
    }
}

impl Drop for Unblocked {
    fn drop(&mut self) {
        restore_mask(self.0);
    }
}

/// Keeps the calling thread's signals blocked until dropped.
pub struct Blocked(Option<Set>);

impl Blocked {
    /// [`RESERVED`] stays open too, or `setuid` would hang.
    pub fn all_but(spared: c_int) -> Blocked {
        Blocked(change_mask(libc::SIG_BLOCK, !(set_of(spared) | set_of(RESERVED))))
    }

    /// All that come from outside, but for the one that stops threads. Faults still reach the program's handlers.
    pub fn asynchronous() -> Blocked {
        let open = [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE, libc::SIGTRAP, libc::SIGSYS, RESERVED];
        Blocked(change_mask(
            libc::SIG_BLOCK,
            open.into_iter().fold(!set_of(for_stopping()), |set, signal| set & !set_of(signal)),
        ))
    }

    /// Runs `work` with the mask that the thread had before.
    pub fn lift_during(&self, work: impl FnOnce()) {
        let blocked = self.0.and_then(|old| change_mask(libc::SIG_SETMASK, old));
        work();
        restore_mask(blocked);
    }
}

impl Drop for Blocked {
    fn drop(&mut self) {
        restore_mask(self.0);
    }
}

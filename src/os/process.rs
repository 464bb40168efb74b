//! The process and its threads.

use core::ffi::{CStr, c_char, c_void};
use core::ptr::null_mut;

use super::file::{File, write_all};
use super::sandbox::Filter;
use super::{Lock, syscall};
use crate::variant::VARIANT;

/// The kernel's name for a thread.
pub type Tid = i32;

unsafe extern "C" {
    static environ: *const *const c_char;
    static __libc_stack_end: usize;
    fn gleaner_never_threaded() -> i32;
}

pub fn pid() -> i32 {
    nix::unistd::getpid().as_raw()
}

pub fn tid() -> Tid {
    nix::unistd::gettid().as_raw()
}

/// Whether libc knows that no second thread has ever been started.
pub fn never_threaded() -> bool {
    // The fourth field of a thread's control block is set if it has started a thread, or was started.
    let has_company = (super::arch::thread_pointer() + 3 * crate::span::WORD) as *const i32;
    // SAFETY: both only read a flag. That one's place is part of glibc's ABI.
    unsafe {
        match gleaner_never_threaded() {
            -1 => has_company.read_volatile() == 0,
            answer => answer != 0,
        }
    }
}

/// The stack pointer at the program's entry, where `argc` lies.
pub fn initial_stack_pointer() -> usize {
    // SAFETY: set before any of our code runs, and never again.
    unsafe { __libc_stack_end }
}

/// The array of `NAME=value` strings.
pub fn environment() -> *const *const c_char {
    // SAFETY: libc's variable. It is null in a `malloc` call that comes before libc's
    // constructor; then the array still follows `argc` and `argv` on the stack.
    unsafe {
        if !environ.is_null() || !VARIANT.may_precede_libc {
            return environ;
        }
        let argc = initial_stack_pointer() as *const usize;
        argc.add(*argc + 2).cast()
    }
}

/// The names and values of the environment variables that begin with `G`. A set-uid program has none.
pub fn variables() -> impl Iterator<Item = (&'static [u8], &'static CStr)> {
    let entries = environment();
    // SAFETY: the environment is a null-terminated array of C strings, which libc never frees.
    unsafe {
        let count = if entries.is_null() || libc::getauxval(libc::AT_SECURE) != 0 { 0 } else { usize::MAX };
        let entries = (0..count).map(move |index| *entries.add(index)).take_while(|entry| !entry.is_null());
        entries.filter(|&entry| *entry == b'G' as c_char).filter_map(|entry| {
            let entry = CStr::from_ptr(entry);
            let equals = entry.to_bytes().iter().position(|&byte| byte == b'=')?;
            Some((&entry.to_bytes()[..equals], &entry[equals + 1..]))
        })
    }
}

/// The value of one of the [`variables`].
pub fn variable(wanted: &str) -> Option<&'static CStr> {
    variables().find(|(name, _)| *name == wanted.as_bytes()).map(|(_, value)| value)
}

static BEFORE_ABORT: Lock<Option<fn(&CStr)>> = Lock::new(None);

/// Has [`abort`] call `hook` first.
pub fn before_abort(hook: fn(&CStr)) {
    *BEFORE_ABORT.lock() = Some(hook);
}

pub fn abort(reason: &CStr) -> ! {
    let hook = BEFORE_ABORT.lock().take();
    if let Some(hook) = hook {
        hook(reason);
    }
    // SAFETY: always allowed.
    unsafe { libc::abort() }
}

pub fn exit(status: i32) -> ! {
    // SAFETY: always allowed.
    unsafe { libc::exit(status) }
}

/// Has `exit` call `hook`. May call `malloc`.
pub fn at_exit(hook: extern "C" fn()) {
    // SAFETY: the library is never unloaded.
    unsafe { libc::atexit(hook) };
}

/// Has `exit` call `hook`, but not among this library's destructors as [`at_exit`] would. From a
/// library's constructor, that means after all destructors and the program's own handlers.
pub fn after_destructors(hook: extern "C" fn()) {
    unsafe extern "C" {
        fn __cxa_atexit(hook: extern "C" fn(), argument: usize, module: usize) -> i32;
    }
    // SAFETY: the library is never unloaded, and the hook may ignore its argument.
    unsafe { __cxa_atexit(hook, 0, 0) };
}

/// Registers the handlers of `fork`.
pub fn at_fork(prepare: extern "C" fn(), parent: extern "C" fn(), child: extern "C" fn()) {
    // SAFETY: the library is never unloaded.
    unsafe { libc::pthread_atfork(Some(prepare), Some(parent), Some(child)) };
}

unsafe extern "C" {
    /// Take, release and reset the recursive lock on stdio's list of streams, as `fork` does.
    #[link_name = "_IO_list_lock"]
    pub safe fn lock_streams();
    #[link_name = "_IO_list_unlock"]
    pub safe fn unlock_streams();
    #[link_name = "_IO_list_resetlock"]
    pub safe fn reset_streams_lock();
}

/// Starts a detached thread, which inherits a mask that blocks all signals but `spared`.
/// The caller may wait for `malloc` here, so it must stay able to be stopped. Refuses a caller
/// with the loader's lock: `pthread_create` takes another, which `dlopen` holds while it waits for that.
pub fn spawn(run: extern "C" fn(*mut c_void) -> *mut c_void, argument: usize, spared: i32) -> bool {
    /// Static TLS comes out of the stack, and a program may have plenty.
    const STACKS: [usize; 2] = [256 << 10, 0];
    if super::loader_lock::is_held_by_caller() {
        return false;
    }
    let _blocked = super::signal::Blocked::all_but(spared);
    // SAFETY: the attributes are initialised before use, and `run` gets the word it expects.
    STACKS.into_iter().any(|stack| unsafe {
        let (mut attributes, mut thread) = (core::mem::zeroed(), 0);
        libc::pthread_attr_init(&mut attributes);
        libc::pthread_attr_setdetachstate(&mut attributes, libc::PTHREAD_CREATE_DETACHED);
        if stack != 0 {
            libc::pthread_attr_setstacksize(&mut attributes, stack);
        }
        libc::pthread_create(&mut thread, &attributes, run, argument as _) == 0
    })
}

/// Names the calling thread, for debuggers and `ps`.
pub fn name_thread(name: &CStr) {
    // Sandboxes kill for `prctl`. A thread with no name works as well.
    if let Ok(file) = File::open_to_write(c"/proc/thread-self/comm") {
        let _ = write_all(file.descriptor(), name.to_bytes());
    }
}

/// Gives the calling thread a root and a working directory of its own. While it shares the
/// program's, the kernel lets no thread enter another mount namespace.
pub fn leave_shared_directories() {
    // SAFETY: neither call touches memory of ours, and the path is a C string.
    unsafe {
        if Filter::current().allows_optional_calls() && syscall!(SYS_unshare, libc::CLONE_FS).is_ok() {
            // The old working directory would keep its file system from being unmounted.
            let _ = syscall!(SYS_chdir, c"/".as_ptr());
        }
    }
}

/// Calls a function when a thread ends, by return, exit or cancellation.
#[derive(Clone, Copy)]
pub struct ExitHook(libc::pthread_key_t);

impl ExitHook {
    /// How many times glibc goes through the destructors of a thread's keys.
    pub const ROUNDS: usize = 4;

    pub fn new(hook: unsafe extern "C" fn(*mut c_void)) -> Option<ExitHook> {
        let mut key = 0;
        // SAFETY: the library is never unloaded.
        (unsafe { libc::pthread_key_create(&mut key, Some(hook)) } == 0).then_some(ExitHook(key))
    }

    /// Arranges one call on this thread, with `argument`, which is not zero. May call `malloc`.
    pub fn arm(self, argument: usize) {
        // SAFETY: the key is ours.
        unsafe { libc::pthread_setspecific(self.0, null_mut::<c_void>().wrapping_byte_add(argument)) };
    }
}

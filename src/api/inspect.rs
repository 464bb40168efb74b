//! Seeing into the heap, by a call or by a setting.

use core::ffi::{CStr, c_char, c_int, c_void};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::OnceLock;

use super::settings::{self, SIGNAL, read};
use super::start::start;
use super::status;
use crate::collect::attach::attach;
use crate::collect::is_locked_by_caller;
use crate::inspect::{Destination, path, snapshot, timeline};
use crate::os::caller::Caller;
use crate::os::print::report;
use crate::os::{Errno, keeping_errno, process, signal, sync};
use crate::threads::stop;

static SNAPSHOT_FILE: OnceLock<Destination> = OnceLock::new();
/// One if a signal has asked for a snapshot that is not yet begun.
static IS_WANTED: AtomicU32 = AtomicU32::new(0);

pub fn destination(setting: &str) -> Option<Destination> {
    let destination = Destination::new(settings::text(setting)?);
    if destination.is_none() {
        report!("ignoring {setting}: out of memory");
    }
    destination
}

/// Acts on the settings, once the collector has started.
pub fn start_watching() {
    destination("GC_TRACE_FILE").inspect(|&file| timeline::start(file));
    if !cfg!(feature = "malloc") {
        arrange_snapshots();
    }
}

/// The first `malloc` may come from the loader, or from within `atexit`, where it would be unsafe
/// to register a handler or start a thread. So the preload library waits for its constructor.
#[cfg(feature = "malloc")]
#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = {
    extern "C" fn construct() {
        // Other handlers of `fork` may wait for threads that call `malloc`, so ours must prepare last,
        // and for that be registered first. The preload library's constructors precede all others.
        crate::collect::attach::handle_forks();
        if ["GC_MALLOC_MODE", "GC_SNAPSHOT_FILE", "GC_SNAPSHOT_SIGNAL"]
            .into_iter()
            .any(|name| settings::text(name).is_some())
        {
            keeping_errno(|| {
                start();
                super::recorded::report_at_exit();
                arrange_snapshots();
            });
        }
    }
    construct
};

/// On the signal if there is one, and otherwise at exit, which would overwrite the signal's.
fn arrange_snapshots() {
    extern "C" fn at_exit() {
        // A signal handler may call `exit` in the middle of an allocation.
        if !is_locked_by_caller() {
            write_snapshot_file(&Caller::of(libc::exit as _));
        }
    }
    let file = destination("GC_SNAPSHOT_FILE").map(|file| SNAPSHOT_FILE.get_or_init(|| file));
    match read("GC_SNAPSHOT_SIGNAL", SIGNAL) {
        None => {}
        Some(signal) if file.is_none() => report!("ignoring GC_SNAPSHOT_SIGNAL={signal}: GC_SNAPSHOT_FILE is not set"),
        Some(signal) if [stop::suspend_signal(), stop::restart_signal()].contains(&signal) => {
            report!("ignoring GC_SNAPSHOT_SIGNAL={signal}: the collector stops and restarts threads with it");
        }
        Some(signal) => return listen_for(signal),
    }
    if file.is_some() {
        process::after_destructors(at_exit);
    }
}

fn write_snapshot_file(caller: &Caller) {
    // A failure has been reported, and there is no one else to tell.
    let _ = SNAPSHOT_FILE.get().map(|file| snapshot::write(file.path().as_c_str(), caller));
}

/// The signal may interrupt the collector itself, so its handler only wakes a thread.
fn listen_for(signal: c_int) {
    extern "C" fn on_signal(_: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {
        IS_WANTED.store(1, Relaxed);
        keeping_errno(|| sync::wake(&IS_WANTED, 1));
    }
    extern "C" fn serve(_: *mut c_void) -> *mut c_void {
        process::name_thread(c"gleaner-watch");
        loop {
            sync::wait(&IS_WANTED, 0, None);
            if IS_WANTED.swap(0, Relaxed) != 0 {
                write_snapshot_file(&Caller::of(serve as _));
            }
        }
    }
    extern "C" fn start_thread() {
        if !process::spawn(serve, 0, stop::suspend_signal()) {
            report!("ignoring GC_SNAPSHOT_SIGNAL: cannot start a thread");
        }
    }
    extern "C" fn nothing() {}
    // The collector's own handlers of `fork` have to come first.
    attach();
    process::at_fork(nothing, nothing, start_thread);
    signal::catch(signal, on_signal);
    start_thread();
}

export! {
    fn GC_why_alive(object: usize, descriptor: c_int) -> c_int {
        start();
        let outcome = keeping_errno(|| path::explain(object, descriptor, &Caller::of(GC_why_alive as _)));
        outcome.map_or_else(|error| status(Err(error)), |is_alive| (!is_alive).into())
    }

    fn GC_write_snapshot(path: *const c_char) -> c_int {
        if path.is_null() {
            report!("cannot write a snapshot: the path is NULL");
            return status(Err(Errno::EINVAL));
        }
        start();
        // SAFETY: the header's contract.
        status(keeping_errno(|| snapshot::write(unsafe { CStr::from_ptr(path) }, &Caller::of(GC_write_snapshot as _))))
    }
}

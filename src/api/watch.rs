//! The timeline, the snapshots and the profiles that settings ask for.

use core::ffi::{c_int, c_void};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::OnceLock;

use super::settings::{SIGNAL, Syntax, destination, read, text};
use crate::collect::attach::attach;
use crate::collect::is_locked_by_caller;
use crate::inspect::caller::Caller;
use crate::inspect::recording::{Allocator, Recorder};
use crate::inspect::watcher::Watcher;
use crate::inspect::{Destination, snapshot, timeline};
use crate::os::print::report;
use crate::os::{datagram, keeping_errno, process, signal, sync};

static SNAPSHOT_FILE: OnceLock<Destination> = OnceLock::new();
/// One if a signal has asked for a snapshot that is not yet begun.
static IS_WANTED: AtomicU32 = AtomicU32::new(0);

/// The `gleaner` command that this process runs under, if it wants to hear of that allocator.
pub fn watcher(allocator: Allocator) -> Option<Watcher> {
    let watcher = read("GC_WATCHER", Syntax(Watcher::parse, "what this version of the gleaner command sets"));
    watcher.filter(|watcher| watcher.allocator == allocator)
}

/// Call before the first allocation.
pub fn start_profiling() {
    if let Some(watcher) = watcher(Allocator::Collected) {
        Recorder::start(watcher.detail, Allocator::Collected);
    }
}

/// May call `malloc`.
pub fn arrange_profiles() {
    if let Some(recorder) = Recorder::get()
        && let Some(watcher) = watcher(Allocator::Collected)
    {
        // The collector's own handlers of `fork` have to come first.
        attach();
        recorder.follow_process();
        watcher.serve();
    }
}

/// Tells each `gleaner run` above this process that the collector is in use.
pub fn announce_start() {
    let Some(sockets) = text("GC_ANNOUNCE_TO") else { return };
    for name in sockets.to_bytes().split(|&byte| byte == b' ').filter(|name| !name.is_empty()) {
        // The command may have ended, or have heard this often enough.
        let _ = datagram::knock(name);
    }
}

pub fn start_timeline() {
    if let Some(file) = destination("GC_TRACE_FILE") {
        timeline::start(file);
    }
}

/// Snapshots are written on the signal if there is one, and otherwise at exit, which would overwrite the signal's.
pub fn arrange_snapshots() {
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
        Some(signal) if [signal::for_stopping(), signal::for_restarting()].contains(&signal) => {
            report!("ignoring GC_SNAPSHOT_SIGNAL={signal}: the collector stops and restarts threads with it");
        }
        Some(signal) => {
            listen_for(signal);
            return;
        }
    }
    if file.is_some() {
        process::after_destructors(at_exit);
    }
}

fn write_snapshot_file(caller: &Caller) {
    if let Some(file) = SNAPSHOT_FILE.get() {
        // A failure has been reported, and there is no one else to tell.
        let _ = snapshot::write(file.path().as_c_str(), caller);
    }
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
        if !process::spawn(serve, 0, signal::for_stopping()) {
            report!("ignoring GC_SNAPSHOT_SIGNAL: cannot start a thread");
        }
    }
    extern "C" fn nothing() {}
    // The collector's own handlers of `fork` have to come first.
    attach();
    process::at_fork(nothing, nothing, start_thread);
    match signal::catch(signal, on_signal) {
        Ok(()) => start_thread(),
        Err(error) => report!("ignoring GC_SNAPSHOT_SIGNAL={signal}: {}", error.desc()),
    }
}

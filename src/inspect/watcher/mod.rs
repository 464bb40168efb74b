//! Reporting to the `gleaner` command that started this process, at exit, on a signal or on demand.
//!
//! The command listens on a socket with an abstract name. That needs no file and no descriptor
//! kept open, so it can be reached after `setuid`, `chroot` and `daemon`. Anyone may connect to
//! such a socket, or take its name once it is free. So we check whose it is, and then prove
//! ourselves with a secret from the environment. All of this is private to one version of Gleaner.

mod dump;
pub mod signals;

use core::fmt::Write;
use std::sync::OnceLock;

use super::dry_run;
use super::graph::with_graph;
use super::recording::{Allocator, Detail, Recorder};
use crate::collect::{is_locked_by_caller, lock};
use crate::inspect::caller::Caller;
use crate::os::file::{self, File};
use crate::os::print::{Text, report};
use crate::os::pthread::Uncancellable;
use crate::os::socket::Socket;
use crate::os::{Errno, process};

/// Why a report is made.
#[derive(Clone, Copy)]
enum Occasion {
    Exit,
    Signal,
    Request,
    /// The [`dry_run`] has found something.
    #[cfg_attr(not(feature = "malloc"), allow(dead_code))]
    Finding,
}

/// The command, as it describes itself in `GC_WATCHER`.
#[derive(Clone, Copy)]
pub struct Watcher {
    pub allocator: Allocator,
    pub detail: Detail,
    user: u32,
    pid: u32,
    /// Makes the socket's name one that no other user can take first.
    nonce: u64,
    secret: u128,
    /// What a signal must carry to count as a request.
    token: u32,
}

static WATCHER: OnceLock<Watcher> = OnceLock::new();

impl Watcher {
    /// Reads `ALLOCATOR:DETAIL:USER:PID:NONCE:SECRET:TOKEN`.
    pub fn parse(text: &str) -> Option<Watcher> {
        let mut fields = text.split(':');
        let allocator = match fields.next()? {
            "Malloc" => Allocator::Malloc,
            "Gc" => Allocator::Collected,
            _ => return None,
        };
        let detail = match fields.next()? {
            "Leaks" => Detail::Leaks,
            "Sampled" => Detail::Sampled,
            "Everything" => Detail::Everything,
            _ => return None,
        };
        Some(Watcher {
            allocator,
            detail,
            user: fields.next()?.parse().ok()?,
            pid: fields.next()?.parse().ok()?,
            nonce: fields.next()?.parse().ok()?,
            secret: fields.next()?.parse().ok()?,
            token: fields.next()?.parse().ok()?,
        })
    }

    /// Reports to the command from now on. May call `malloc`.
    pub fn serve(self) {
        extern "C" fn at_exit() {
            // A signal handler may call `exit` in the middle of an allocation.
            if !is_locked_by_caller() {
                send_report(Occasion::Exit, &Caller::of(libc::exit as _));
            }
        }
        WATCHER.get_or_init(|| self);
        process::after_destructors(at_exit);
        signals::start();
    }

    fn connect(&self) -> Result<Socket, Errno> {
        let name = Text::<64>::format(format_args!("gleaner/{}/{}", self.pid, self.nonce));
        let socket = Socket::connect(name.as_c_str().to_bytes())?;
        if socket.peer_user()? == self.user { Ok(socket) } else { Err(Errno::EACCES) }
    }

    fn send(&self, recorder: &Recorder, occasion: Occasion, caller: &Caller) -> Result<(), Errno> {
        let socket = self.connect()?;
        let mut greeting = Text::<64>::new();
        // Threads and mappings are listed in `/proc`, which is out of sight after `chroot`.
        let wish = if File::open(c"/proc/thread-self/maps").is_ok() { "report" } else { "report-with-proc" };
        // Writing to a `Text` cannot fail.
        let _ = writeln!(greeting, "{wish} {}", self.secret);
        socket.send(greeting.as_c_str().to_bytes())?;
        let describe = || {
            if dry_run::is_on() && !matches!(occasion, Occasion::Finding) {
                dry_run::take_last_look();
            }
            with_graph(caller, |graph| dump::describe(graph, recorder, occasion))
        };
        let text = match socket.await_answer()? {
            Some(proc) => file::with_proc(&proc, describe)?,
            None => describe()?,
        };
        // The program's other threads are running again by now.
        let sent = socket.send(&text);
        let _locked = lock();
        drop(text);
        sent
    }
}

fn send_report(occasion: Occasion, caller: &Caller) {
    let (Some(watcher), Some(recorder)) = (WATCHER.get(), Recorder::get()) else { return };
    let _uncancellable = Uncancellable::begin();
    match watcher.send(recorder, occasion, caller) {
        // The command has ended, and said then that it would not hear from this process.
        Ok(()) | Err(Errno::ECONNREFUSED) => {}
        Err(error) => report!("process {} cannot report to the gleaner command: {}", process::pid(), error.desc()),
    }
}

/// Whether this process reports to a command.
#[cfg(feature = "malloc")]
pub fn is_served() -> bool {
    WATCHER.get().is_some()
}

/// Sends what the [`dry_run`] has found so far.
#[cfg(feature = "malloc")]
pub fn report_findings() {
    send_report(Occasion::Finding, &Caller::of(report_findings as _));
}

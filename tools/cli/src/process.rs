//! Makes a program's signals and its end look the same as if gleaner were not in between.

use crate::watch::family;
use anyhow::Result;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::libc;
use nix::sys::prctl;
use nix::sys::signal::{self, SigHandler, SigSet, SigmaskHow, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd, siginfo};
use nix::unistd::{Pid, getpgid, getpid, getsid};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitCode, ExitStatus};
use std::sync::OnceLock;

/// Rust's runtime changes the action for SIGPIPE, and we need the default one for SIGCHLD.
const DISTURBED: [Signal; 2] = [Signal::SIGPIPE, Signal::SIGCHLD];

static INHERITED_ACTIONS: OnceLock<[(Signal, SigHandler); 2]> = OnceLock::new();

#[used]
#[unsafe(link_section = ".init_array")]
static BEFORE_THE_RUNTIME: extern "C" fn() = take_inherited_actions;

extern "C" fn take_inherited_actions() {
    // SAFETY: the default action runs no code of ours.
    let take = |it| unsafe { signal::signal(it, SigHandler::SigDfl) };
    INHERITED_ACTIONS.get_or_init(|| DISTURBED.map(|it| (it, take(it).unwrap_or(SigHandler::SigDfl))));
}

/// Has `command` ignore the signals that gleaner's parent asked to be ignored.
pub fn inherit_signal_state(command: &mut Command) {
    let restore = || {
        for &(which, action) in INHERITED_ACTIONS.get().into_iter().flatten() {
            // SAFETY: an action inherited through exec is to ignore, or the default.
            unsafe { signal::signal(which, action) }?;
        }
        Ok(())
    };
    // SAFETY: the closure only makes system calls.
    unsafe { command.pre_exec(restore) };
}

/// How long to wait.
#[derive(Clone, Copy, PartialEq)]
pub enum Until {
    ProgramHasEnded,
    AllHaveEnded,
}

/// How the wait for a program ended.
pub struct Ending {
    pub pid: i32,
    pub status: ExitStatus,
    /// The processes that outlived their parents, and have ended since.
    pub orphans: Vec<i32>,
    /// Whether any process that descends from the program is still running.
    pub has_survivors: bool,
    /// Whether gleaner got SIGTERM or SIGINT.
    pub was_interrupted: bool,
}

/// Passes the signals that gleaner gets on to its child.
pub struct Relay {
    signals: SignalFd,
    inherited_mask: SigSet,
}

impl Relay {
    /// Starts to hold back signals for `command`, so that none is lost while it is being spawned.
    pub fn new(command: &mut Command) -> Result<Self> {
        // A daemon then stays among our descendants, where it can be found and waited for.
        prctl::set_child_subreaper(true)?;
        let mut relayed = SigSet::all();
        // Job control must stop gleaner too, or the shell would not notice.
        for stop in [Signal::SIGTSTP, Signal::SIGTTIN, Signal::SIGTTOU] {
            relayed.remove(stop);
        }
        let inherited_mask = relayed.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
        let prepare = move || {
            // SIGKILL cannot be caught and passed on.
            prctl::set_pdeathsig(Signal::SIGKILL)?;
            Ok(inherited_mask.thread_set_mask()?)
        };
        // SAFETY: the closure only makes system calls.
        unsafe { command.pre_exec(prepare) };
        Ok(Self { signals: SignalFd::with_flags(&relayed, SfdFlags::SFD_CLOEXEC)?, inherited_mask })
    }

    pub fn wait_for(self, pid: i32, until: Until) -> Result<Ending> {
        let mut status = None;
        let mut orphans = Vec::new();
        let mut was_interrupted = false;
        loop {
            let has_survivors = reap(|child, how| if child == pid { status = Some(how) } else { orphans.push(child) });
            if let Some(status) = status.filter(|_| until == Until::ProgramHasEnded || !has_survivors) {
                // What is still pending was meant for the child, and must not cost us the report.
                self.discard_pending()?;
                self.inherited_mask.thread_set_mask()?;
                return Ok(Ending { pid, status, orphans, has_survivors, was_interrupted });
            }
            let Some(signal) = self.signals.read_signal()? else { continue };
            was_interrupted |= [libc::SIGTERM, libc::SIGINT].contains(&(signal.ssi_signo as i32));
            let children = if status.is_none() { vec![pid] } else { family::children(getpid().as_raw()) };
            for child in children.into_iter().filter(|&child| needs_relay(&signal, child)) {
                // SAFETY: no memory is involved. `nix` has no names for real-time signals.
                unsafe { libc::kill(child, signal.ssi_signo as i32) };
            }
        }
    }

    fn discard_pending(&self) -> Result<()> {
        fcntl(&self.signals, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        while self.signals.read_signal()?.is_some() {}
        Ok(())
    }
}

/// Tells `ended` of each child that has ended, and returns whether any is left.
fn reap(mut ended: impl FnMut(i32, ExitStatus)) -> bool {
    loop {
        let mut status = 0;
        // SAFETY: the kernel writes only the status. `nix` has no names for real-time signals.
        match unsafe { libc::waitpid(-1, &mut status, libc::WNOHANG) } {
            -1 => return false,
            0 => return true,
            child => ended(child, ExitStatus::from_raw(status)),
        }
    }
}

/// The terminal signals the whole process group, so a child that is still in it has those already.
/// The exception is a hang-up, which goes to the leader of the session alone.
fn needs_relay(signal: &siginfo, child: i32) -> bool {
    let sent_by_a_process = signal.ssi_code <= 0;
    match signal.ssi_signo as i32 {
        _ if sent_by_a_process => signal.ssi_pid != child as u32,
        libc::SIGHUP => getsid(None) == Ok(getpid()),
        libc::SIGINT => getpgid(Some(Pid::from_raw(child))) != getpgid(None),
        _ => false,
    }
}

/// Dies of the signal that ended the child, or else returns its exit code.
pub fn end_like(status: ExitStatus) -> ExitCode {
    let Some(signal) = status.signal() else {
        return ExitCode::from(status.code().unwrap_or_default() as u8);
    };
    // A core file of ours would overwrite the child's.
    _ = prctl::set_dumpable(false);
    // SAFETY: the default action runs no code of ours.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        _ = SigSet::empty().thread_set_mask();
        libc::raise(signal);
    }
    ExitCode::from(128 + signal as u8)
}

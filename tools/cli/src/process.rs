//! Makes a program's signals and its end look the same as if gleaner were not in between.

use anyhow::Result;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::libc;
use nix::sys::prctl;
use nix::sys::signal::{self, SigHandler, SigSet, SigmaskHow, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd, siginfo};
use nix::unistd::{getpid, getsid};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitCode, ExitStatus};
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

/// Passes the signals that gleaner gets on to its child.
pub struct Relay {
    signals: SignalFd,
    inherited_mask: SigSet,
}

impl Relay {
    /// Starts to hold back signals for `command`, so that none is lost while it is being spawned.
    pub fn new(command: &mut Command) -> Result<Self> {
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

    pub fn wait_for(self, mut child: Child) -> Result<ExitStatus> {
        loop {
            if let Some(status) = child.try_wait()? {
                // What is still pending was meant for the child, and must not cost us the report.
                self.discard_pending()?;
                self.inherited_mask.thread_set_mask()?;
                return Ok(status);
            }
            let received = self.signals.read_signal()?;
            if let Some(signal) = received.filter(|it| needs_relay(it, &child)) {
                // SAFETY: no memory is involved. `nix` has no names for real-time signals.
                unsafe { libc::kill(child.id() as i32, signal.ssi_signo as i32) };
            }
        }
    }

    fn discard_pending(&self) -> Result<()> {
        fcntl(&self.signals, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        while self.signals.read_signal()?.is_some() {}
        Ok(())
    }
}

/// The terminal signals the whole process group, so the child has those already. The exception is
/// a hang-up, which goes to the leader of the session alone.
fn needs_relay(signal: &siginfo, child: &Child) -> bool {
    let sent_by_a_process = signal.ssi_code <= 0;
    if sent_by_a_process {
        signal.ssi_pid != child.id()
    } else {
        signal.ssi_signo == Signal::SIGHUP as u32 && getsid(None) == Ok(getpid())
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

//! One run of a command: what it printed and what it cost.
//!
//! A child's peak RSS starts from what it shares with the runner when it is forked.
//! So output stays in files, and the runner stays smaller than any workload.

use std::fs;
use std::io::{self, BufRead, BufReader};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use tempfile::NamedTempFile;

/// How much of a failed run's stderr is shown.
const STDERR_LINES: usize = 20;

/// A run that exited with status 0.
pub struct Outcome {
    /// From start to exit.
    pub wall_seconds: f64,
    /// User and system time of all its threads and children.
    pub cpu_seconds: f64,
    /// The peak RSS of its largest process.
    pub peak_mib: f64,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Outcome {
    pub(crate) fn of(mut command: Command, time_limit: Duration) -> Result<Self> {
        let (stdout, stderr) = (NamedTempFile::new()?, NamedTempFile::new()?);
        command.stdin(Stdio::null()).stdout(stdout.reopen()?).stderr(stderr.reopen()?).process_group(0);
        // SAFETY: the hook makes one system call. Having a hook also makes `spawn` use
        // `fork`; after `vfork` the child would inherit the runner's whole peak RSS.
        unsafe { command.pre_exec(die_with_parent) };

        let start = Instant::now();
        let child = command.spawn()?.id() as libc::pid_t;
        let (status, usage) = with_watchdog(child, time_limit, || wait_for(child))?;
        let elapsed = start.elapsed();

        let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
        let outcome = Self {
            wall_seconds: elapsed.as_secs_f64(),
            cpu_seconds: seconds(usage.ru_utime) + seconds(usage.ru_stime),
            peak_mib: usage.ru_maxrss as f64 / 1024.0,
            stdout,
            stderr,
        };
        if !status.success() {
            let stderr = outcome.stderr()?;
            let lines: Vec<_> = stderr.lines().collect();
            let tail = lines[lines.len().saturating_sub(STDERR_LINES)..].join("\n");
            ensure!(elapsed < time_limit, "still running after {time_limit:?}\n{tail}");
            bail!("{status}\n{tail}");
        }
        Ok(outcome)
    }

    /// All that it wrote to stdout.
    pub fn stdout(&self) -> io::Result<String> {
        text_of(&self.stdout)
    }

    /// All that it wrote to stderr.
    pub fn stderr(&self) -> io::Result<String> {
        text_of(&self.stderr)
    }

    /// Fails, showing the first difference, unless it printed what `reference` did.
    pub fn check_against(&self, reference: &Self) -> Result<()> {
        let mut expected_lines = BufReader::new(reference.stdout.reopen()?);
        let mut actual_lines = BufReader::new(self.stdout.reopen()?);
        let (mut expected, mut actual) = (Vec::new(), Vec::new());
        for number in 1u64.. {
            expected_lines.read_until(b'\n', &mut expected)?;
            actual_lines.read_until(b'\n', &mut actual)?;
            ensure!(
                expected == actual,
                "the output differs at line {number}\nexpected: {:?}\n   found: {:?}",
                String::from_utf8_lossy(&expected),
                String::from_utf8_lossy(&actual)
            );
            if expected.is_empty() {
                ensure!(number > 1, "there is no output to compare");
                break;
            }
            expected.clear();
            actual.clear();
        }
        Ok(())
    }
}

fn text_of(file: &NamedTempFile) -> io::Result<String> {
    Ok(String::from_utf8_lossy(&fs::read(file)?).into_owned())
}

/// The child has a process group of its own, which Ctrl-C does not reach.
fn die_with_parent() -> io::Result<()> {
    // SAFETY: this request takes a signal number and touches no memory.
    match unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Calls `wait`, and kills the process group if that takes longer than `time_limit`.
fn with_watchdog<T>(group: libc::pid_t, time_limit: Duration, wait: impl FnOnce() -> T) -> T {
    let (_waiting, waited) = mpsc::channel::<()>();
    thread::spawn(move || {
        if waited.recv_timeout(time_limit) == Err(RecvTimeoutError::Timeout) {
            // SAFETY: touches no memory. The group is ours until `wait` reaps its leader.
            unsafe { libc::killpg(group, libc::SIGKILL) };
        }
    });
    wait()
}

fn wait_for(child: libc::pid_t) -> io::Result<(ExitStatus, libc::rusage)> {
    let mut status = 0;
    // SAFETY: `rusage` holds only integers, for which zero is valid.
    let mut usage = unsafe { std::mem::zeroed() };
    // SAFETY: both pointers are to live values of the right types.
    match unsafe { libc::wait4(child, &mut status, 0, &mut usage) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok((ExitStatus::from_raw(status), usage)),
    }
}

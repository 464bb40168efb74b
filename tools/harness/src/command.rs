//! Running commands, and saying how to repeat them.

use std::env;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{Read, Seek};
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use wait_timeout::ChildExt;

/// What a command did.
pub struct Finished {
    /// `None` if it ran out of time.
    pub status: Option<ExitStatus>,
    /// Its standard output.
    pub stdout: String,
    /// Its standard error.
    pub stderr: String,
}

/// Runs the command. If it outlasts the limit, kills it and its children.
pub fn run_within(command: &mut Command, limit: Duration) -> Result<Finished> {
    // Files, unlike pipes, neither fill up nor stay open in a stray grandchild.
    let (stdout, stderr) = (tempfile::tempfile()?, tempfile::tempfile()?);
    command.stdin(Stdio::null()).stdout(stdout.try_clone()?).stderr(stderr.try_clone()?).process_group(0);
    let mut child = command.spawn().with_context(|| format!("cannot start {}", shell_line(command)))?;
    let status = child.wait_timeout(limit)?;
    if status.is_none() {
        killpg(Pid::from_raw(child.id().try_into()?), Signal::SIGKILL)?;
        child.wait()?;
    }
    Ok(Finished { status, stdout: contents(stdout)?, stderr: contents(stderr)? })
}

fn contents(mut file: File) -> Result<String> {
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// Runs a command that must succeed, and returns its standard output.
pub fn output_of(command: &mut Command) -> Result<String> {
    let Finished { status, stdout, stderr } = run_within(command, Duration::from_secs(600))?;
    let line = shell_line(command);
    let status = status.with_context(|| format!("{line}\nhung\n{stdout}{stderr}"))?;
    ensure!(status.success(), "{line}\n{status}\n{stdout}{stderr}");
    Ok(stdout)
}

/// The command, with the variables that it sets, as one would type it.
pub fn shell_line(command: &Command) -> String {
    let quote = |word: &OsStr| shell_words::quote(&word.to_string_lossy()).into_owned();
    let variables = command.get_envs().filter_map(|(name, value)| Some(format!("{}={}", quote(name), quote(value?))));
    let words = [command.get_program()].into_iter().chain(command.get_args()).map(quote);
    variables.chain(words).collect::<Vec<_>>().join(" ")
}

/// Whether a program of this name is on the `PATH`.
pub fn is_installed(program: &str) -> bool {
    env::var_os("PATH").is_some_and(|path| env::split_paths(&path).any(|folder| folder.join(program).is_file()))
}

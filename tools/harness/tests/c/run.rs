//! Runs a case once, and holds the result to its directives.

use std::env;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use gleaner_harness::{Finished, Prefix, run_within, shell_line};
use nix::sys::signal::Signal;
use regex::RegexBuilder;

use crate::build::Link;
use crate::case::{Case, Directives};
use crate::plan::Mode;

/// The status with which `SKIP` ends a case.
const SKIPPED: i32 = 77;

/// How the library begins to say that it cannot track written pages.
const REFUSAL: &str = "incremental mode is off";

/// How a run that did not fail ended.
pub enum Verdict {
    Passed,
    Skipped(String),
}

pub fn run(prefix: &Prefix, case: &Case, executable: &Path, link: Link, mode: Mode) -> Result<Verdict> {
    let directives = &case.directives;
    let mut words = directives.under.iter().map(Path::new).chain([executable, Path::new(&case.function)]);
    let mut command = Command::new(words.next().unwrap_or(executable));
    command.args(words);
    for (name, _) in env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"GC_")) {
        command.env_remove(name);
    }
    command.envs(mode.settings(directives)).envs(&directives.env);
    if link == Link::Preload {
        command.env("LD_PRELOAD", prefix.lib().join("libgleaner-malloc.so"));
    }

    let folder = tempfile::tempdir()?;
    let limit = Duration::from_secs(directives.timeout.unwrap_or(60));
    let finished = run_within(command.current_dir(&folder), limit)?;
    judge(directives, &finished)
        .with_context(|| format!("{}\n{}{}", shell_line(&command), ending(&finished.stdout), ending(&finished.stderr)))
}

fn judge(directives: &Directives, finished: &Finished) -> Result<Verdict> {
    let status = finished.status.context("it hung")?;
    if status.code() == Some(SKIPPED) {
        return Ok(Verdict::Skipped(finished.stdout.lines().last().unwrap_or_default().to_owned()));
    }
    if directives.aborts {
        ensure!(status.signal() == Some(Signal::SIGABRT as i32), "it should abort, but ended with {status}");
    } else {
        ensure!(status.code() == Some(directives.status), "it ended with {status}");
    }
    check_messages(directives, &finished.stderr)?;
    Ok(Verdict::Passed)
}

fn check_messages(directives: &Directives, stderr: &str) -> Result<()> {
    let mut position = 0;
    for pattern in &directives.stderr {
        match RegexBuilder::new(pattern).multi_line(true).build()?.find_at(stderr, position) {
            Some(found) => position = found.end(),
            None => bail!("stderr lacks /{pattern}/"),
        }
    }
    // Every case may run in incremental mode, which this machine or the case's own sandbox may refuse.
    let is_expected = directives.stderr.iter().any(|pattern| pattern.contains(REFUSAL));
    let counts = |line: &&str| line.starts_with("gleaner: ") && (is_expected || !line.contains(REFUSAL));
    let printed = stderr.lines().filter(counts).count();
    if let Some(expected) = directives.stderr_lines.or(directives.stderr.is_empty().then_some(0)) {
        ensure!(printed == expected, "the library printed {printed} lines, not {expected}");
    }
    Ok(())
}

/// The last lines of an output that may be a long log.
fn ending(output: &str) -> String {
    let lines: Vec<_> = output.split_inclusive('\n').collect();
    lines[lines.len().saturating_sub(30)..].concat()
}

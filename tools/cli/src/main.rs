//! The `gleaner` command: runs an unmodified program on Gleaner's libraries.

mod check;
mod install;
mod launch;
mod leaks;
mod libgc;
mod manuals;
mod output;
mod process;
mod profile;
mod program;
mod symbols;
mod watch;

use anyhow::Result;
use clap::{Args, CommandFactory, Parser};
use launch::Launch;
use libgc::Need;
use program::Unrunnable;
use std::ffi::OsString;
use std::process::ExitCode;

/// The status for a failure of our own, as in `env` and `timeout`.
const FAILURE: u8 = 125;

/// Run an unmodified program on the Gleaner garbage collector, or find its leaks and what fills its memory
#[derive(Parser)]
#[command(
    name = "gleaner",
    version,
    after_help = "\
The program keeps its arguments, streams, signals and exit status. Otherwise the status is
  23   leaks were found
  24   preload --check found that reclaiming is not safe
  125  the program cannot be served, or gleaner failed
  126  the program cannot be executed
  127  the program was not found"
)]
enum Action {
    /// Run a program that uses libgc, or starts one that does, on Gleaner instead
    Run {
        /// Do not stay to warn if neither the program nor any that it starts uses libgc
        #[arg(long)]
        force: bool,
        #[command(flatten)]
        target: Target,
    },
    /// Run a program with malloc replaced, so that what it leaks is reclaimed
    #[command(after_help = check::HELP)]
    Preload {
        /// Make free do nothing, so that a use after free or a double free does no harm
        #[arg(long)]
        ignore_free: bool,
        /// Reclaim nothing, but report the blocks that would have been reclaimed while in use
        #[arg(long, conflicts_with = "ignore_free")]
        check: bool,
        /// With --check, wait until every process that the program starts has ended, as a daemon needs
        #[arg(long, requires = "check")]
        wait: bool,
        #[command(flatten)]
        target: Target,
    },
    /// Run a program and report the blocks that nothing points to any more
    #[command(after_help = leaks::HELP)]
    Leaks(leaks::Options),
    /// Run a program and report its live memory, by the lines that allocated it
    #[command(after_help = profile::HELP)]
    Profile(profile::Options),
}

#[derive(Args)]
struct Target {
    /// The program, which is looked up in PATH, and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM")]
    command: Vec<OsString>,
}

fn perform(action: Action) -> Result<ExitCode> {
    match action {
        Action::Run { force, target } => {
            let mut launch = Launch::new(&target.command)?;
            match libgc::replace(&mut launch)? {
                Need::Unknown if !force => libgc::watch_for_use(launch),
                Need::Unknown | Need::Linked => Err(launch.exec()),
            }
        }
        Action::Preload { check: true, wait, target, .. } => {
            check::check(&watch::Subject { pid: None, wait, command: target.command })
        }
        Action::Preload { ignore_free, target, .. } => {
            let mut launch = Launch::new(&target.command)?;
            launch.replace_malloc(if ignore_free { "ignore-free" } else { "collect" })?;
            Err(launch.exec())
        }
        Action::Leaks(options) => leaks::check(&options),
        Action::Profile(options) => profile::profile(&options),
    }
}

fn run() -> Result<ExitCode> {
    // For the Makefile. As a hidden subcommand it would still show in the completions.
    if let [_, option, share] = &Vec::from_iter(std::env::args_os())[..]
        && option == "--write-manuals"
    {
        manuals::write(Action::command(), share.as_ref())?;
        return Ok(ExitCode::SUCCESS);
    }
    perform(Action::parse())
}

fn main() -> ExitCode {
    run().unwrap_or_else(|error| {
        eprintln!("gleaner: {error:#}");
        ExitCode::from(error.downcast_ref().map_or(FAILURE, Unrunnable::status))
    })
}

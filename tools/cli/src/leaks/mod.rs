//! `gleaner leaks`: turns the dumps of a program's processes into a [`report`].

mod report;
mod suppression;

use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};

use crate::launch::Launch;
use crate::output::{Limits, Output};
use crate::watch::{self, Detail, Heap, Subject};
use crate::{FAILURE, process};
use report::Report;
use suppression::Suppression;

/// The same status as LeakSanitizer's.
const LEAKS_FOUND: u8 = 23;

pub const HELP: &str = "\
The report goes to standard error once the program has ended, and covers its child processes too.
A process is checked when it exits, when it gets SIGTERM or SIGINT, and when --pid asks.
One that ends by _exit or by another signal is not.
A direct leak has no pointer to it. An indirect one is pointed to only by other leaks.
The exit status is 23 if there are leaks, and otherwise the program's.

Examples:
  gleaner leaks -- ./server --port 8080
  gleaner leaks --pid 4242
  gleaner leaks --suppress libfontconfig --suppress '^cache_*_init$' -- ./editor
  gleaner leaks --json --output - -- ./tests | jq .direct.bytes";

#[derive(clap::Args)]
pub struct Options {
    /// Write the report as one line of JSON, even if there are no leaks. To keep it apart from
    /// what the program prints, use --output
    #[arg(long)]
    json: bool,
    /// Write the report to FILE. With -, it has standard output to itself, and the program's
    /// output goes to standard error
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Show the N largest direct leaks and the N largest indirect ones, or with 0 all of them.
    /// JSON has them all
    #[arg(long, value_name = "N", default_value_t = 10)]
    top: usize,
    /// Show N frames of each stack, or with 0 all that were recorded. JSON has them all
    #[arg(long, value_name = "N", default_value_t = 12)]
    depth: usize,
    /// Leave out leaks with PATTERN in a function, source file or library of their stack.
    /// * matches anything, and ^ and $ the ends of the name. May be repeated
    #[arg(long, value_name = "PATTERN")]
    suppress: Vec<Suppression>,
    /// Take such patterns from a LeakSanitizer suppression file, with a leak:PATTERN on each line.
    /// May be repeated
    #[arg(long, value_name = "FILE")]
    suppressions: Vec<PathBuf>,
    #[command(flatten)]
    subject: Subject,
}

pub fn check(options: &Options) -> Result<ExitCode> {
    let mut suppressions = options.suppress.clone();
    for path in &options.suppressions {
        suppressions.extend(suppression::read_file(path)?);
    }
    match options.subject.pid {
        Some(pid) => check_running(pid, options, &suppressions),
        None => check_program(options, &suppressions),
    }
}

fn check_running(pid: i32, options: &Options, suppressions: &[Suppression]) -> Result<ExitCode> {
    let output = Output::alone(options.output.as_deref())?;
    let (detail, findings) = watch::request(pid)?;
    ensure!(
        detail != Detail::Sampled && findings.dumps.iter().all(|dump| dump.is_malloc),
        "process {pid} does not record every block from malloc: try `gleaner profile --pid {pid}`"
    );
    let mut report = Report::new(&findings, suppressions);
    report.checked = !findings.unchecked.contains(&pid);
    write(&report, output, options)?;
    Ok(match (report.has_leaks(), findings.unchecked.is_empty()) {
        (true, _) => ExitCode::from(LEAKS_FOUND),
        (false, true) => ExitCode::SUCCESS,
        (false, false) => ExitCode::from(FAILURE),
    })
}

fn check_program(options: &Options, suppressions: &[Suppression]) -> Result<ExitCode> {
    let mut launch = Launch::new(&options.subject.command)?;
    watch::record_malloc(&mut launch)?;
    let output = Output::beside(&mut launch, options.output.as_deref())?;
    let run = watch::run(launch, &options.subject, Heap::Malloc, Detail::Leaks)?;
    if let Some(reason) = &run.failure {
        eprintln!("gleaner: no leak check took place in {}: {reason}", run.program.display());
    }
    let mut report = Report::new(&run.findings, suppressions);
    report.checked = run.failure.is_none();
    write(&report, output, options)?;
    Ok(if report.has_leaks() && run.status.signal().is_none() {
        ExitCode::from(LEAKS_FOUND)
    } else if run.has_own_malloc && run.status.success() {
        ExitCode::from(FAILURE)
    } else {
        process::end_like(run.status)
    })
}

fn write(report: &Report, output: Output, options: &Options) -> Result<()> {
    let limits = Limits::new(options.top, options.depth);
    output.write(|out| if options.json { report.write_json(out) } else { report.write_text(out, limits) })
}

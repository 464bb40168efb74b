//! `gleaner leaks`. The library in each process writes a [`dump`] of bare addresses when it exits,
//! and this command turns them into a [`report`].

mod debug_file;
mod dump;
mod report;
mod suppression;
mod symbolizer;

use crate::launch::Launch;
use crate::process;
use anyhow::{Context, Result};
use report::Report;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::{self, PathBuf};
use std::process::{ExitCode, ExitStatus};
use suppression::Suppression;

/// The same status as LeakSanitizer's.
const LEAKS_FOUND: u8 = 23;

pub const HELP: &str = "\
The report goes to standard error once the program has ended, and covers its child processes too.
A direct leak has no pointer to it. An indirect one is pointed to only by other leaks.
The exit status is 23 if there are leaks, and otherwise the program's.
A process that ends by _exit or by a signal is not checked.

Examples:
  gleaner leaks -- ./server --port 8080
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
    /// Leave out leaks with PATTERN in a function, source file or library of their stack.
    /// * matches anything, and ^ and $ the ends of the name. May be repeated
    #[arg(long, value_name = "PATTERN")]
    suppress: Vec<Suppression>,
}

pub fn check(mut launch: Launch, options: &Options) -> Result<ExitCode> {
    launch.replace_malloc("leaks")?;
    // A bad path should fail now, not after a long run.
    let mut output = BufWriter::new(open_output(options, &mut launch)?);
    let directory = tempfile::TempDir::with_prefix("gleaner-leaks-").context("cannot make a temporary directory")?;
    let absolute = path::absolute(&directory)?;
    launch.command.env("GC_LEAK_DIR", absolute);

    let name = launch.program.path.clone();
    let (pid, status) = launch.supervise()?;
    let dumps = dump::read_all(directory.path());
    drop(directory);

    let checked = dumps.iter().any(|dump| dump.pid == pid);
    if !checked {
        let (name, reason) = (name.display(), why_unchecked(status));
        eprintln!("gleaner: no leak check took place in {name}: {reason}");
    }
    let report = Report::new(&dumps, checked, &options.suppress);
    let written = match options.json {
        true => report.write_json(&mut output),
        false => report.write_text(&mut output),
    };
    match written.and_then(|()| output.flush()) {
        // The reader has seen as much as it wants.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {}
        result => result.context("cannot write the report")?,
    }
    Ok(if report.has_leaks() && status.signal().is_none() {
        ExitCode::from(LEAKS_FOUND)
    } else {
        process::end_like(status)
    })
}

fn open_output(options: &Options, launch: &mut Launch) -> Result<Box<dyn Write>> {
    Ok(match &options.output {
        None => Box::new(io::stderr()),
        Some(path) if path.as_os_str() == "-" => {
            launch.command.stdout(io::stderr());
            Box::new(io::stdout())
        }
        Some(path) => {
            let context = || format!("cannot write {}", path.display());
            Box::new(File::create(path).with_context(context)?)
        }
    })
}

fn why_unchecked(status: ExitStatus) -> String {
    match status.signal() {
        Some(_) => format!("it was ended by {status}"),
        None => "it ended by _exit, or started another program without Gleaner".into(),
    }
}

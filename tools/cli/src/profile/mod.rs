//! `gleaner profile`: live memory by allocation stack, as text, a pprof file or a flame graph.

mod flame;
mod model;
mod pprof;
mod top;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, ensure};
use object::{Object, ObjectSection, ReadCache};

use crate::launch::Launch;
use crate::output::{Limits, Output};
use crate::watch::{self, Detail, Heap, Subject};
use crate::{FAILURE, libgc, process};
use model::Profile;

pub const HELP: &str = "\
The profile is written once the program has ended, and covers its child processes too.
A process is measured when it exits, when it gets SIGTERM or SIGINT, and when --pid asks.
Nothing that the program would have kept is reclaimed.

Examples:
  gleaner profile -- ./server --port 8080
  gleaner profile --pid 4242
  gleaner profile --pid 4242 --output heap.pb.gz && go tool pprof -top heap.pb.gz
  gleaner profile --all --output heap.html -- ./tests";

#[derive(clap::Args)]
pub struct Options {
    /// Write the profile to FILE: a flame graph if the name ends in .svg or .html, and otherwise
    /// a gzipped pprof file. With -, that has standard output to itself. Without this option,
    /// the top sites are printed
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Record every allocation, and not a sample. The figures are exact, and the program is slower
    #[arg(long, conflicts_with = "pid")]
    all: bool,
    /// Which memory to profile. The default is gc for a program that is linked to Gleaner or
    /// libgc, and otherwise malloc
    #[arg(long, conflicts_with = "pid")]
    heap: Option<Heap>,
    /// Print the N largest sites, or with 0 all of them
    #[arg(long, value_name = "N", default_value_t = 10, conflicts_with = "output")]
    top: usize,
    /// Print N frames of each site, or with 0 all of them. Stacks that agree that far are one site
    #[arg(long, value_name = "N", default_value_t = 6, conflicts_with = "output")]
    depth: usize,
    #[command(flatten)]
    subject: Subject,
}

pub fn profile(options: &Options) -> Result<ExitCode> {
    match options.subject.pid {
        Some(pid) => profile_running(pid, options),
        None => profile_program(options),
    }
}

fn profile_running(pid: i32, options: &Options) -> Result<ExitCode> {
    let output = Output::alone(options.output.as_deref())?;
    let (detail, findings) = watch::request(pid)?;
    ensure!(detail != Detail::Leaks, "process {pid} is running under `gleaner leaks`: try `gleaner leaks --pid {pid}`");
    write(&Profile::new(&findings.dumps, detail), output, options)?;
    Ok(ExitCode::SUCCESS)
}

fn profile_program(options: &Options) -> Result<ExitCode> {
    let mut launch = Launch::new(&options.subject.command)?;
    let heap = match options.heap {
        Some(heap) => heap,
        None if libgc::is_linked(&launch)? || has_gleaner_inside(&launch.program.executable) => Heap::Gc,
        None => Heap::Malloc,
    };
    match heap {
        Heap::Malloc => watch::record_malloc(&mut launch)?,
        Heap::Gc => _ = libgc::replace(&mut launch)?,
    }
    let detail = if options.all { Detail::Everything } else { Detail::Sampled };
    let output = Output::beside(&mut launch, options.output.as_deref())?;
    let run = watch::run(launch, &options.subject, heap, detail)?;
    if run.findings.dumps.is_empty() {
        drop(output);
        eprintln!("gleaner: there is no profile of {}: {}", run.program.display(), run.failure.unwrap_or_default());
        return Ok(if run.status.success() { ExitCode::from(FAILURE) } else { process::end_like(run.status) });
    }
    if let Some(reason) = &run.failure {
        eprintln!("gleaner: the profile has only the processes that {} started: {reason}", run.program.display());
    }
    write(&Profile::new(&run.findings.dumps, detail), output, options)?;
    Ok(process::end_like(run.status))
}

/// Whether the static library is linked in. The name of its setting is there even if symbols are not.
fn has_gleaner_inside(executable: &Path) -> bool {
    const MARK: &[u8] = b"GC_WATCHER";
    let Ok(data) = File::open(executable).map(ReadCache::new) else { return false };
    let constants = object::File::parse(&data).ok().and_then(|file| file.section_by_name(".rodata")?.data().ok());
    constants.is_some_and(|bytes| bytes.windows(MARK.len()).any(|window| window == MARK))
}

fn write(profile: &Profile, output: Output, options: &Options) -> Result<()> {
    let extension = |path: &PathBuf| path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    output.write(|out| match options.output.as_ref().map(extension).as_deref() {
        None => top::write(out, profile, Limits::new(options.top, options.depth)),
        Some("svg") => flame::write_svg(out, profile),
        Some("html" | "htm") => flame::write_html(out, profile),
        Some(_) => pprof::write(out, profile),
    })
}

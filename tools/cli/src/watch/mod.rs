//! Running a program with its allocations recorded, and gathering the [`Dump`] of each of its processes.

mod dump;
pub mod family;
mod inbox;
mod own_malloc;
mod request;
mod server;

pub use dump::{Amount, DryRun, Dump, Holder, Place, Site};
pub use inbox::Findings;
pub use request::request;

use std::ffi::OsString;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::ExitStatus;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::launch::Launch;
use crate::process::{Ending, Until};
use dump::Occasion;
use server::Server;

/// The program to start, or the process to ask.
#[derive(clap::Args)]
pub struct Subject {
    /// Start nothing, but report now on process PID and those below it. It must be running under
    /// gleaner already, and may be that gleaner itself
    #[arg(short, long, conflicts_with_all = ["command", "wait"], value_parser = clap::value_parser!(i32).range(1..))]
    pub pid: Option<i32>,
    /// Wait until every process that the program starts has ended, as a daemon needs
    #[arg(long)]
    pub wait: bool,
    /// The program, which is looked up in PATH, and its arguments
    #[arg(required_unless_present = "pid", trailing_var_arg = true, value_name = "PROGRAM")]
    pub command: Vec<OsString>,
}

/// How much the library records. It knows these by name.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub enum Detail {
    Leaks,
    Sampled,
    Everything,
}

/// Whose allocations the library records. It knows these by name.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Heap {
    /// The blocks from malloc and new
    Malloc,
    /// The objects from GC_malloc and its kin, in a program on Gleaner or libgc
    Gc,
}

/// How a watched program ended, and what its processes had to tell.
pub struct Run {
    pub status: ExitStatus,
    pub findings: Findings,
    /// Why the program itself sent nothing that counts, if so.
    pub failure: Option<String>,
    /// Whether some process allocated behind our back.
    pub has_own_malloc: bool,
    pub program: PathBuf,
}

/// Puts the preload library under a program, to record its blocks and reclaim none.
pub fn record_malloc(launch: &mut Launch) -> Result<()> {
    own_malloc::refuse(&launch.program.executable)?;
    launch.replace_malloc("leaks")
}

pub fn run(mut launch: Launch, subject: &Subject, heap: Heap, detail: Detail) -> Result<Run> {
    let server = Server::bind(detail)?;
    launch.command.env("GC_WATCHER", server.setting(heap));
    let program = launch.program.path.clone();
    let supervised = launch.spawn()?;
    // Only now, so that its threads inherit the mask that holds back signals for the program.
    server.start().context("cannot start a thread")?;
    let ending = supervised.wait(if subject.wait { Until::AllHaveEnded } else { Until::ProgramHasEnded })?;

    let mut findings = gather(&server, &ending);
    let has_own_malloc = own_malloc::disown(&mut findings);
    findings.dumps.sort_by_key(|dump| dump.pid);
    let own = findings.dumps.iter().rfind(|dump| dump.pid == ending.pid);
    if own.is_some_and(|dump| dump.occasion == Occasion::Signal) && ending.status.signal().is_none() {
        eprintln!(
            "gleaner: {} was last seen when it got SIGTERM or SIGINT, and later ended by _exit",
            program.display()
        );
    }
    let has_heir = subject.wait && findings.dumps.iter().any(|dump| ending.orphans.contains(&dump.pid));
    let failure = (own.is_none() && !has_heir).then(|| why_silent(&ending, &findings, heap));
    Ok(Run { status: ending.status, findings, failure, has_own_malloc, program })
}

/// Takes the dumps that were sent, and deals with the processes that outlive the program.
fn gather(server: &Server, ending: &Ending) -> Findings {
    let ourselves = std::process::id() as i32;
    let mut survivors = Findings::default();
    if ending.has_survivors && (ending.was_interrupted || ending.status.signal().is_some()) {
        // They may be about to end too, or may never do so now that their parent is gone.
        survivors = server.ask_family(ourselves);
    } else if ending.has_survivors {
        survivors.unchecked = server::listeners(ourselves);
    }
    let mut findings = server.inbox.close();
    for pid in &findings.unchecked {
        eprintln!("gleaner: process {pid} did not finish its report");
    }
    for dump in survivors.dumps {
        if !findings.dumps.iter().any(|other| other.pid == dump.pid) {
            findings.dumps.push(dump);
        }
    }
    for pid in survivors.unchecked {
        if !findings.unchecked.contains(&pid) && !findings.dumps.iter().any(|dump| dump.pid == pid) {
            eprintln!("gleaner: process {pid} is still running, and is left out: use --wait to wait for it");
            findings.unchecked.push(pid);
        }
    }
    findings
}

fn why_silent(ending: &Ending, findings: &Findings, heap: Heap) -> String {
    if findings.unchecked.contains(&ending.pid) {
        "see above".into()
    } else if ending.status.signal().is_some() {
        format!("it was ended by {}", ending.status)
    } else if ending.has_survivors {
        "it left its work to a daemon".into()
    } else if heap == Heap::Gc {
        "it never used the collector, or ended by _exit".into()
    } else {
        "it ended by _exit, started another program without Gleaner, or could not make a connection".into()
    }
}

//! `gleaner preload --check`: the blocks that `gleaner preload` would reclaim while they are in use.

use std::cmp::Reverse;
use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::Result;

use crate::launch::Launch;
use crate::output::{Output, counted, printable};
use crate::symbols::{Symbolizer, write_stack};
use crate::watch::{self, Amount, Detail, DryRun, Dump, Heap, Subject};
use crate::{FAILURE, process};

const UNSAFE: u8 = 24;
const FRAMES: usize = 12;

pub const HELP: &str = "\
This is safe only for a program that keeps an ordinary pointer to each block that it uses.
Try it with --check first. The exit status is then 24 if a block in use was found unreachable.

Examples:
  gleaner preload --check -- ./server --port 8080
  GC_STRESS=1000 gleaner preload --check -- ./tests
  gleaner preload -- ./server --port 8080";

pub fn check(subject: &Subject) -> Result<ExitCode> {
    let mut launch = Launch::new(&subject.command)?;
    watch::record_malloc(&mut launch)?;
    launch.command.env("GC_MALLOC_MODE", "check");
    let run = watch::run(launch, subject, Heap::Malloc, Detail::Leaks)?;
    let dumps = &run.findings.dumps;
    let dry_runs = || dumps.iter().filter_map(|dump| dump.dry_run.as_ref());
    if let Some(reason) = &run.failure {
        eprintln!("gleaner: the check of {} was not finished: {reason}", run.program.display());
    }
    if dry_runs().any(|dry_run| !dry_run.findings.is_empty()) {
        Output::Stderr.write(|out| write_findings(out, dumps))?;
        return Ok(ExitCode::from(UNSAFE));
    }

    let is_whole = dry_runs().all(|dry_run| dry_run.is_whole);
    let collections: u64 = dry_runs().map(|dry_run| dry_run.collections).sum();
    if !is_whole {
        eprintln!("gleaner: the check ran out of memory, and may have missed blocks");
    } else if collections > 0 {
        eprintln!("gleaner: no block in use was found unreachable in {}", counted(collections, "collection"));
    } else if run.failure.is_none() {
        eprintln!("gleaner: no collection took place, so nothing was checked: GC_STRESS=1000 forces some");
    }
    let has_failed = run.has_own_malloc || !is_whole;
    Ok(if has_failed && run.status.success() { ExitCode::from(FAILURE) } else { process::end_like(run.status) })
}

fn write_findings(out: &mut dyn Write, dumps: &[Dump]) -> io::Result<()> {
    let mut symbolizer = Symbolizer::default();
    let mut total = Amount::default();
    for dump in dumps {
        let Some(DryRun { findings, .. }) = &dump.dry_run else { continue };
        let modules = dump.modules();
        let program = printable(&dump.program().display().to_string());
        let mut findings: Vec<_> = findings.iter().collect();
        findings.sort_by_key(|finding| Reverse(finding.amount));
        for finding in findings {
            let (amount, sign) = (finding.amount, printable(&finding.sign));
            writeln!(out, "Found unreachable, and later {sign}: {amount}, in {program} (pid {}):", dump.pid)?;
            let frames: Vec<_> =
                symbolizer.calls(&modules, &finding.frames).iter().flat_map(|call| call.to_vec()).collect();
            write_stack(out, &frames, FRAMES)?;
            total += amount;
        }
    }
    writeln!(out, "gleaner: `gleaner preload` would reclaim {total} while in use, and is not safe for this program")
}

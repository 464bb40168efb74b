//! Programs whose `malloc` outranks ours. We would see none of their memory, and must not call them clean.

use std::collections::HashMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use object::{Object, ObjectSymbol, ReadCache};

use super::inbox::Findings;
use crate::install;

const REASON: &str = "has a malloc of its own, so Gleaner would see none of its memory";

fn defines_malloc(path: &Path) -> bool {
    let Ok(data) = File::open(path).map(ReadCache::new) else { return false };
    let Ok(file) = object::File::parse(&data) else { return false };
    file.dynamic_symbols().chain(file.symbols()).any(|symbol| !symbol.is_undefined() && symbol.name() == Ok("malloc"))
}

pub fn refuse(executable: &Path) -> Result<()> {
    ensure!(!defines_malloc(executable), "cannot serve {}: it {REASON}", executable.display());
    Ok(())
}

/// Counts such processes as unchecked, and says so. They may have been started by a script, or
/// with another allocator ahead of ours in `LD_PRELOAD`. Returns whether there were any.
pub fn disown(findings: &mut Findings) -> bool {
    let mut verdicts = HashMap::new();
    let before = findings.unchecked.len();
    findings.dumps.retain(|dump| {
        let modules = if dump.is_malloc { dump.modules() } else { Vec::new() };
        let mut ahead_of_ours = modules.into_iter().take_while(|module| !module.ends_with(install::MALLOC));
        let is_culprit = |module: &PathBuf| *verdicts.entry(module.clone()).or_insert_with(|| defines_malloc(module));
        let Some(culprit) = ahead_of_ours.find(is_culprit) else { return true };
        eprintln!("gleaner: process {} was not checked: {} {REASON}", dump.pid, culprit.display());
        findings.unchecked.push(dump.pid);
        false
    });
    findings.unchecked.len() > before
}

//! The manual pages and the shell completions.

use std::fs;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use gleaner_harness::output_of;
use regex::Regex;

use crate::site::Site;

pub fn every_export_has_a_page_that_declares_it(site: &Site) -> Result<()> {
    let mut list = Command::new("nm");
    list.args(["--dynamic", "--defined-only", "--format=just-symbols"]).arg(site.built.lib().join("libgleaner.so"));
    let exports = output_of(&mut list)?;
    ensure!(exports.lines().any(|name| name == "GC_malloc"), "{exports}");
    for name in exports.lines() {
        let file = site.built.root.join(format!("share/man/man3/{name}.3gleaner"));
        let page = fs::read_to_string(file).with_context(|| format!("{name} has no page"))?;
        let is_declared = ["(", ";", ")("].iter().any(|after| page.contains(&format!("{name}{after}")));
        ensure!(is_declared, "the page of {name} does not declare it");
    }
    Ok(())
}

pub fn man_finds_a_function_and_the_command(site: &Site) -> Result<()> {
    for (topic, expected) in [
        ("GC_malloc", r"(?s)#include <gc.h>.*void \*GC_malloc\(size_t size\);\s+A zeroed object that may hold"),
        ("GC_why_alive", r"(?s)#include <gleaner.h>.*int GC_why_alive\("),
        ("GC_INIT", r"#define GC_INIT\(\)\s+Starts the collector"),
        ("gleaner", r"(?s)gleaner-leaks\(1\).*leaks were found"),
        ("gleaner-preload", r"--ignore-free\s+Make free do nothing"),
    ] {
        let mut man = Command::new("man");
        man.env("MANPATH", site.built.root.join("share/man")).env("LC_ALL", "C").env("MANWIDTH", "200");
        let page = output_of(man.arg(topic))?;
        ensure!(Regex::new(expected)?.is_match(&page), "{page}");
    }
    Ok(())
}

pub fn bash_completes_subcommands_and_options(site: &Site) -> Result<()> {
    const SCRIPT: &str = r#". "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
        _gleaner gleaner "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[*]}""#;
    let completions = site.built.root.join("share/bash-completion/completions/gleaner");
    for (typed, expected) in
        [("gleaner le", "leaks\n"), ("gleaner preload --ig", "--ignore-free\n"), ("gleaner wri", "\n")]
    {
        let offered = output_of(Command::new("bash").args(["-c", SCRIPT]).arg(&completions).args(typed.split(' ')))?;
        ensure!(offered == expected, "{typed}: {offered}");
    }
    Ok(())
}

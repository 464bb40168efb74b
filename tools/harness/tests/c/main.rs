//! Runs the cases in `c-tests/`, whose README is the manual.

mod build;
mod case;
mod plan;
mod run;

use std::env;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, Result};
use gleaner_harness::{Prefix, is_installed, repository};
use libtest_mimic::{Arguments, Completion, Failed, Trial};
use rayon::prelude::*;

use build::{Builder, Link};
use case::Case;
use plan::Mode;
use run::Verdict;

fn main() -> Result<ExitCode> {
    let arguments = Arguments::from_args();
    let builder = Arc::new(Builder::new(Prefix::from_env()?));
    let modes = wanted_modes()?;

    let mut trials = Vec::new();
    let mut programs = Vec::new();
    for source in case::suites(&repository().join("c-tests"))? {
        let cases = case::cases_in(&source).unwrap_or_else(|error| {
            trials.push(Trial::test(case::short_name(&source), move || Err(failure(error))));
            Vec::new()
        });
        for case in cases {
            let runs = plan::runs(&case, &modes);
            if runs.is_empty() {
                continue;
            }
            let (builder, modes) = (builder.clone(), modes.clone());
            let trial = Trial::ignorable_test(case.name(), move || test(&builder, &case, &modes).map_err(failure));
            if !arguments.list && !arguments.is_filtered_out(&trial) {
                programs.extend(runs.into_iter().map(|(program, _)| program));
            }
            trials.push(trial);
        }
    }

    // Neighbouring cases share their programs, so building on demand would use one core. The builder
    // remembers failures for the cases to report.
    programs.par_iter().for_each(|program| drop(builder.program(program)));
    Ok(libtest_mimic::run(&arguments, trials).exit_code())
}

/// The modes that `GLEANER_MODES` lists, or all.
fn wanted_modes() -> Result<Vec<Mode>> {
    match env::var("GLEANER_MODES") {
        Ok(names) if !names.is_empty() => {
            names.split(',').map(|name| toml::Value::from(name).try_into().context("in GLEANER_MODES")).collect()
        }
        _ => Ok(Mode::ALL.to_vec()),
    }
}

/// Runs the case in every build and mode. It counts as skipped if any of Gleaner's runs was.
fn test(builder: &Builder, case: &Case, modes: &[Mode]) -> Result<Completion> {
    if let Some(missing) = case.directives.under.first().filter(|program| !is_installed(program)) {
        return Ok(Completion::ignored_with(format!("{missing} is not installed")));
    }
    for library in &case.directives.libraries {
        builder.library(&case.source, library)?;
    }
    let mut completion = Completion::Completed;
    for (program, mode) in plan::runs(case, modes) {
        let verdict = match builder.lacks(&program) {
            Some(reason) => Verdict::Skipped(reason),
            None => run::run(&builder.prefix, case, &builder.program(&program)?, program.link, mode)?,
        };
        match verdict {
            Verdict::Skipped(reason) if program.link != Link::Libgc => completion = Completion::ignored_with(reason),
            _ => {}
        }
    }
    Ok(completion)
}

fn failure(error: anyhow::Error) -> Failed {
    error.chain().map(|cause| cause.to_string().trim_end().to_owned()).collect::<Vec<_>>().join("\n").into()
}

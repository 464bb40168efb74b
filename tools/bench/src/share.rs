//! The collector's share of a job's CPU time, as `perf` samples it.

use anyhow::{Context, Result, ensure};
use gleaner_workloads::{Job, project_root};

/// How the file names of libgc and of Gleaner's libraries begin.
const COLLECTORS: [&str; 2] = ["libgc.so", "libgleaner"];

/// Runs `job` once. The time that the kernel spends for the collector does not count as the collector's.
pub fn collector_percent(job: &Job) -> Result<f64> {
    let perf = |options: &str, command: &[String]| {
        let words = ["perf"].into_iter().chain(options.split(' ')).map(String::from).chain(command.iter().cloned());
        Job::new(project_root().join("build/perf"), words.collect()).run().context("--share needs a working perf")
    };
    // By way of a shell, so that the job's libraries are not loaded into perf.
    perf("record --event=cpu-clock --no-buildid-cache -- sh -c", &[job.to_string()])?;
    percent_in(&perf("report --stdio --quiet --sort=dso", &[])?.stdout()?)
}

/// Adds up the collectors' lines of a report, each of which is a percentage and a file name.
fn percent_in(report: &str) -> Result<f64> {
    let lines: Vec<_> = report.lines().filter_map(|line| line.split_once('%')).collect();
    ensure!(!lines.is_empty(), "perf took no samples");
    let mut sum = 0.0;
    for (percent, file) in lines {
        if COLLECTORS.iter().any(|name| file.trim().starts_with(name)) {
            sum += percent.trim().parse::<f64>()?;
        }
    }
    Ok(sum)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_collector_counts() {
        let report = "  50.25%  guile\n  40.50%  libgc.so.1.5.1\n   9.25%  libgcc_s.so.1\n\n";
        assert_eq!(percent_in(report).unwrap(), 40.5);
    }

    #[test]
    fn an_empty_report_is_an_error() {
        assert!(percent_in("\n").is_err());
    }
}

//! Runs a workload's sides in turn, and reduces the runs to medians.

use anyhow::{Context, Result};
use gleaner_workloads::Outcome;

use crate::catalog::{RequestLoop, Role, Side, Workload};

/// How a workload that times its own requests starts that line of stderr.
const LONGEST_REQUEST: &str = "longest request in ms: ";

/// How a shape starts the line of stderr with what it has resident as it ends.
const FINAL_RSS: &str = "final RSS in MiB: ";

/// The medians of one workload.
pub struct Measurement {
    pub name: String,
    pub request_loop: Option<RequestLoop>,
    /// In the order of the workload's sides.
    pub sides: Vec<Medians>,
}

/// The medians of one side. Ratios are taken within a round, where the machine's
/// load is most alike, and put the baseline on top.
pub struct Medians {
    pub label: &'static str,
    pub role: Role,
    pub wall_seconds: f64,
    pub speed: f64,
    pub cpu_ratio: f64,
    pub peak_mib: f64,
    pub final_mib: Option<f64>,
    pub longest_request_ms: Option<f64>,
    /// From one further run, when it is asked for.
    pub collector_percent: Option<f64>,
}

/// The figures of one run.
struct Sample {
    wall_seconds: f64,
    cpu_seconds: f64,
    peak_mib: f64,
    final_mib: Option<f64>,
    longest_request_ms: Option<f64>,
}

impl Measurement {
    /// Runs every side `rounds` times. Each run must print what the baseline's first did.
    pub fn take(workload: &Workload, rounds: usize) -> Result<Self> {
        workload.prepare()?;
        let mut runs: Vec<_> = workload.sides.iter().map(|side| (side, Vec::new())).collect();
        let mut reference = None;
        for round in 0..rounds {
            // Each round starts one side later, so that none always follows the same other.
            for turn in 0..runs.len() {
                let (side, samples) = &mut runs[(round + turn) % workload.sides.len()];
                let outcome = side.job.run()?;
                samples.push(Sample::of(&outcome)?);
                match &reference {
                    Some(reference) => outcome.check_against(reference).context(side.label)?,
                    None => reference = Some(outcome),
                }
            }
        }

        let baseline = &runs[0].1;
        Ok(Self {
            name: workload.name.clone(),
            request_loop: workload.request_loop.clone(),
            sides: runs.iter().map(|(side, samples)| Medians::of(side, samples, baseline)).collect(),
        })
    }

    pub fn baseline(&self) -> &Medians {
        &self.sides[0]
    }

    pub fn gleaner(&self) -> &Medians {
        &self.sides[1]
    }
}

impl Sample {
    fn of(outcome: &Outcome) -> Result<Self> {
        let stderr = outcome.stderr()?;
        let reported =
            |label: &str| stderr.lines().find_map(|line| line.strip_prefix(label)).map(str::parse).transpose();
        Ok(Self {
            wall_seconds: outcome.wall_seconds,
            cpu_seconds: outcome.cpu_seconds,
            peak_mib: outcome.peak_mib,
            final_mib: reported(FINAL_RSS)?,
            longest_request_ms: reported(LONGEST_REQUEST)?,
        })
    }
}

impl Medians {
    fn of(side: &Side, samples: &[Sample], baseline: &[Sample]) -> Self {
        let of = |figure: fn(&Sample) -> f64| median(samples.iter().map(figure).collect());
        let ratio = |figure: fn(&Sample) -> f64| {
            let rounds = baseline.iter().zip(samples);
            median(rounds.map(|(theirs, ours)| figure(theirs) / figure(ours)).collect())
        };
        let reported =
            |figure: fn(&Sample) -> Option<f64>| samples.iter().map(figure).collect::<Option<_>>().map(median);
        Self {
            label: side.label,
            role: side.role,
            wall_seconds: of(|sample| sample.wall_seconds),
            speed: ratio(|sample| sample.wall_seconds),
            cpu_ratio: ratio(|sample| sample.cpu_seconds),
            peak_mib: of(|sample| sample.peak_mib),
            final_mib: reported(|sample| sample.final_mib),
            longest_request_ms: reported(|sample| sample.longest_request_ms),
            collector_percent: None,
        }
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

pub fn geometric_mean(values: &[f64]) -> f64 {
    (values.iter().map(|value| value.ln()).sum::<f64>() / values.len() as f64).exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn median_is_the_middle_value_or_halfway_between_two() {
        assert_eq!(median(vec![9.0, 1.0, 2.0]), 2.0);
        assert_eq!(median(vec![9.0, 1.0, 4.0, 2.0]), 3.0);
    }

    #[test]
    fn geometric_mean_cancels_a_gain_against_an_equal_loss() {
        assert!((geometric_mean(&[4.0, 0.25, 8.0]) - 2.0).abs() < 1e-9);
    }
}

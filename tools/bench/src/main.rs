//! `make bench`: times the same programs with and without Gleaner.

mod catalog;
mod charts;
mod measure;
mod share;
mod table;

use anyhow::{Result, ensure};
use clap::Parser;
use gleaner_workloads::{Setup, keep_to_one_core, project_root};

use catalog::{Group, INCREMENTAL, Role, Workload};
use measure::Measurement;

/// Runs each workload with and without Gleaner in turn, checks that the outputs
/// agree, and prints Markdown tables. GLEANER_PREFIX and GLEANER_ARCH choose the build.
#[derive(Parser)]
struct Options {
    /// Groups (c, large, shapes, startup, clients, preload, vm, pauses), or parts of
    /// names such as c/trees or guile [default: all]
    filters: Vec<String>,

    /// How many times each side runs; large takes a third as many, and startup a hundred times
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,

    /// Add a setting to Gleaner's side only; may be repeated
    #[arg(long = "set", value_name = "NAME=VALUE", value_parser = setting)]
    settings: Vec<(String, String)>,

    /// Put Gleaner in incremental mode; libgc stays in its default mode
    #[arg(long)]
    incremental: bool,

    /// Run both sides on a single core, as taskset would
    #[arg(long, conflicts_with = "print")]
    one_core: bool,

    /// Run both sides once more under perf, and report the collector's share of the CPU time
    #[arg(long, conflicts_with = "print")]
    share: bool,

    /// Leave out the variants that free by hand, on glibc and mimalloc
    #[arg(long)]
    no_peers: bool,

    /// Build the workloads and print their command lines, for a profiler; run nothing
    #[arg(long, conflicts_with = "draw")]
    print: bool,

    /// Draw docs/speed.svg from the groups c and clients, and docs/pauses.svg from pauses.
    /// A run of everything on x86_64 with no settings does so anyway
    #[arg(long)]
    draw: bool,
}

impl Options {
    fn draws_charts(&self, setup: &Setup) -> bool {
        let has_defaults = self.settings.is_empty() && !self.incremental && !self.one_core;
        self.draw || (self.filters.is_empty() && has_defaults && !setup.is_i686())
    }
}

fn setting(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("expected NAME=VALUE")?;
    Ok((name.into(), value.into()))
}

/// The groups, cut down to the workloads and sides that the options ask for.
fn select(mut groups: Vec<Group>, options: &Options) -> Result<Vec<Group>> {
    let group_names: Vec<_> = groups.iter().map(|group| group.name).collect();
    let matches = |filter: &str, group: &str, workload: &str| {
        if group_names.contains(&filter) { filter == group } else { format!("{group}/{workload}").contains(filter) }
    };
    for filter in &options.filters {
        let matches_in = |group: &Group| {
            let mut workloads = group.workloads.iter();
            workloads.any(|workload| matches(filter, group.name, &workload.name))
        };
        ensure!(groups.iter().any(matches_in), "no workload matches {filter}");
    }

    for group in &mut groups {
        if !options.filters.is_empty() {
            group
                .workloads
                .retain(|workload| options.filters.iter().any(|filter| matches(filter, group.name, &workload.name)));
        }
        for workload in &mut group.workloads {
            if options.no_peers {
                workload.drop_peers();
            }
            if options.incremental {
                workload.set_for_gleaner(INCREMENTAL, "1");
            }
            for (name, value) in &options.settings {
                workload.set_for_gleaner(name, value);
            }
        }
    }
    groups.retain(|group| !group.workloads.is_empty());
    Ok(groups)
}

fn print_commands(groups: &[Group]) -> Result<()> {
    for group in groups {
        for workload in &group.workloads {
            workload.prepare()?;
            for side in &workload.sides {
                println!("# {}/{}: {}\n{}", group.name, workload.name, side.label, side.job);
            }
        }
    }
    Ok(())
}

fn measure_workload(workload: &Workload, rounds: usize, options: &Options) -> Result<Measurement> {
    let mut measurement = Measurement::take(workload, rounds)?;
    if options.share {
        for (side, medians) in workload.sides.iter().zip(&mut measurement.sides) {
            if side.role != Role::Peer {
                medians.collector_percent = Some(share::collector_percent(&side.job)?);
            }
        }
    }
    Ok(measurement)
}

/// Measures a group and prints its table. A workload that fails is reported and left out.
fn measure_group(group: &Group, setup: &Setup, options: &Options) -> Vec<Measurement> {
    let rounds = (group.rounds)(options.runs.into());
    let mut measurements = Vec::new();
    for workload in &group.workloads {
        eprint!("{}/{}: ", group.name, workload.name);
        match measure_workload(workload, rounds, options) {
            Ok(measurement) => {
                eprintln!("{:.2}x", measurement.gleaner().speed);
                measurements.push(measurement);
            }
            Err(error) => eprintln!("FAILED: {error:#}"),
        }
    }
    if !measurements.is_empty() {
        println!("\n### {} ({}, runs: {rounds})\n", group.title, setup.arch);
        println!("{}\n", table::markdown(&measurements));
    }
    measurements
}

fn main() -> Result<()> {
    let options = Options::parse();
    let setup = Setup::from_env()?;
    let groups = select(catalog::groups(&setup)?, &options)?;
    if options.print {
        return print_commands(&groups);
    }

    if options.one_core {
        keep_to_one_core()?;
    }

    println!("Medians of alternating runs. A ratio is the baseline's time over the other's: above 1 is faster.");
    let (mut speeds, mut pauses, mut failures) = (Vec::new(), Vec::new(), 0);
    for group in &groups {
        let measurements = measure_group(group, &setup, &options);
        failures += group.workloads.len() - measurements.len();
        match group.name {
            "c" | "clients" => speeds.extend(measurements),
            "pauses" => pauses = measurements,
            _ => {}
        }
    }
    ensure!(failures == 0, "{failures} of the workloads failed");

    let (docs, draw) = (project_root().join("docs"), options.draws_charts(&setup));
    if draw && !speeds.is_empty() {
        charts::draw_speed(&speeds, &docs.join("speed.svg"))?;
    }
    if draw && !pauses.is_empty() {
        charts::draw_pauses(&pauses, &docs.join("pauses.svg"))?;
    }
    Ok(())
}

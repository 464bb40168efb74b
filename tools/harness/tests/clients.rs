//! `make test-clients`: other people's programs print the same on Gleaner as without it.
//!
//! The programs and their work are listed in `clients/clients.toml`.

use std::fs;
use std::process::ExitCode;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use gleaner_workloads::{Client, Clients, Job, Outcome, Purpose, Setup};
use libtest_mimic::{Arguments, Trial};

/// A run takes seconds, so one that reaches this has hung.
const TIME_LIMIT: Duration = Duration::from_secs(120);

/// A run with fewer collections than this under forced collection has tested little.
const MANY: usize = 10;

type Settings = &'static [(&'static str, &'static str)];

/// How each libgc client runs: the test's name, the fewest collections, and the settings.
const LIBGC_MODES: [(&str, usize, Settings); 3] = [
    ("matches_libgc", 1, &[]),
    (
        "matches_libgc_in_a_small_verified_heap",
        MANY,
        &[("GC_INITIAL_HEAP_SIZE", "256K"), ("GC_FREE_SPACE_DIVISOR", "12"), ("GC_VERIFY", "1")],
    ),
    ("matches_libgc_with_verified_concurrent_marking", 1, &[("GC_ENABLE_INCREMENTAL", "1"), ("GC_VERIFY", "1")]),
];

const MALLOC_MODES: [&str; 3] = ["collect", "ignore-free", "leaks"];

/// A client, and the one run without Gleaner that all its tests are held to.
struct Subject {
    preparation: Option<Job>,
    plain: Job,
    reference: OnceLock<Result<Outcome>>,
}

impl Subject {
    fn new(setup: &Setup, client: &Client) -> Arc<Self> {
        Arc::new(Self {
            preparation: client.preparation(setup, Purpose::Test),
            plain: client.job(setup, Purpose::Test).within(TIME_LIMIT),
            reference: OnceLock::new(),
        })
    }

    fn reference(&self) -> Result<&Outcome> {
        let reference = self.reference.get_or_init(|| {
            self.preparation.as_ref().map(Job::run).transpose()?;
            self.plain.run()
        });
        reference
            .as_ref()
            .map_err(|error| anyhow!("it fails even without Gleaner (has scripts/install-clients run?): {error:#}"))
    }

    fn check(&self, job: &Job, fewest_collections: usize) -> Result<()> {
        let reference = self.reference()?;
        job.check_library()?;

        let reports = tempfile::tempdir()?;
        let log = reports.path().join("log");
        let outcome = job
            .clone()
            .with("GC_LOG", "summary")
            .with("GC_LOG_FILE", log.display())
            .with("GC_LEAK_DIR", reports.path().display())
            .run()?;

        let verdict = || {
            outcome.check_against(reference)?;
            let stderr = outcome.stderr()?;
            ensure!(!stderr.contains("gleaner: "), "Gleaner complained:\n{stderr}");
            let log = fs::read_to_string(&log).context("Gleaner wrote no log")?;
            let collections = log.matches("gleaner: collection ").count();
            ensure!(
                collections >= fewest_collections,
                "it collected {collections} times, not {fewest_collections} or more"
            );
            Ok(())
        };
        verdict().with_context(|| format!("running {job}"))
    }

    fn trial(self: &Arc<Self>, name: String, job: Job, fewest_collections: usize) -> Trial {
        let subject = Arc::clone(self);
        Trial::test(name, move || {
            let verdict = subject.check(&job, fewest_collections);
            verdict.map_err(|error| format!("{error:#}").into())
        })
    }
}

fn libgc_trials(setup: &Setup, client: &Client) -> [Trial; 3] {
    let subject = Subject::new(setup, client);
    LIBGC_MODES.map(|(behaviour, fewest_collections, settings)| {
        let job = setup.in_place_of_libgc(&subject.plain).with_all(settings.iter().copied());
        subject.trial(format!("libgc::{}::{behaviour}", client.name), job, fewest_collections)
    })
}

fn malloc_trials(setup: &Setup, client: &Client) -> Result<[Trial; 3]> {
    let name = &client.name;
    let stress = client.stress.with_context(|| format!("{name} has no stress"))?;
    let subject = Subject::new(setup, client);
    Ok(MALLOC_MODES.map(|mode| {
        let job = setup.in_place_of_malloc(&subject.plain, mode).with("GC_STRESS", stress);
        subject.trial(format!("malloc::{name}::matches_a_plain_run_in_{mode}_mode"), job, MANY)
    }))
}

fn main() -> Result<ExitCode> {
    let setup = Setup::from_env()?;
    let clients = Clients::load(&setup)?;
    let mut trials = Vec::new();
    for client in &clients.libgc {
        trials.extend(libgc_trials(&setup, client));
    }
    for client in &clients.malloc {
        trials.extend(malloc_trials(&setup, client)?);
    }
    Ok(libtest_mimic::run(&Arguments::from_args(), trials).exit_code())
}

//! `make test-clients`: other people's programs print the same on Gleaner as without it.
//!
//! The programs and their work are listed in `clients/clients.toml`.

use std::fs;
use std::path::Path;
use std::process::ExitCode;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use gleaner_workloads::{Client, Clients, Job, Outcome, Purpose, Setup};
use libtest_mimic::{Arguments, Trial};

/// A run takes seconds, so one that reaches this has hung.
const TIME_LIMIT: Duration = Duration::from_secs(120);

/// A run with fewer collections than this under forced collection has tested little.
const MANY: usize = 10;

/// How the library begins to say that it cannot track written pages.
const REFUSAL: &str = "incremental mode is off";

/// Held while an input is made, since several clients may share one.
static PREPARING: Mutex<()> = Mutex::new(());

/// What a run must leave behind, to show that Gleaner did the work that is being tested.
#[derive(Clone, Copy)]
enum Evidence {
    /// At least so many collections in the log.
    Collections(usize),
    /// A concurrent collection in the log, unless the kernel refused.
    ConcurrentMarking,
    /// A leak report, for the mode that never collects.
    LeakReport,
}

type Settings = &'static [(&'static str, &'static str)];

/// A way to run a client.
struct Mode {
    /// The end of the test's name.
    behaviour: &'static str,
    /// Whether `GC_STRESS` forces collections and poisons what they free.
    is_stressed: bool,
    settings: Settings,
    evidence: Evidence,
}

impl Mode {
    const fn paced(behaviour: &'static str, settings: Settings, evidence: Evidence) -> Self {
        Self { behaviour, is_stressed: false, settings, evidence }
    }

    const fn stressed(behaviour: &'static str, settings: Settings, evidence: Evidence) -> Self {
        Self { behaviour, is_stressed: true, settings, evidence }
    }
}

const SMALL_HEAP: Settings = &[("GC_INITIAL_HEAP_SIZE", "256K"), ("GC_VERIFY", "1"), ("GC_GENERATIONAL", "1")];
const CONCURRENT: Settings = &[("GC_ENABLE_INCREMENTAL", "1"), ("GC_VERIFY", "1"), ("GC_PAUSE_TIME_TARGET", "0")];

const LIBGC_MODES: [Mode; 3] = [
    Mode::paced("matches_libgc", &[], Evidence::Collections(1)),
    Mode::stressed("matches_libgc_in_a_small_verified_heap", SMALL_HEAP, Evidence::Collections(MANY)),
    Mode::paced("matches_libgc_when_marking_concurrently", CONCURRENT, Evidence::ConcurrentMarking),
];

/// Each with its `GC_MALLOC_MODE`.
const MALLOC_MODES: [(&str, Mode); 5] = [
    ("collect", Mode::stressed("matches_glibc", &[], Evidence::Collections(MANY))),
    ("collect", Mode::stressed("matches_glibc_when_marking_concurrently", CONCURRENT, Evidence::ConcurrentMarking)),
    ("ignore-free", Mode::stressed("matches_glibc_when_free_is_ignored", &[], Evidence::Collections(MANY))),
    ("check", Mode::stressed("hides_no_pointer", &[], Evidence::Collections(MANY))),
    ("leaks", Mode::stressed("matches_glibc_when_finding_leaks", &[], Evidence::LeakReport)),
];

impl Evidence {
    fn check(self, log: &str, reports: &Path) -> Result<()> {
        match self {
            Self::Collections(fewest) => {
                let count = log.matches("gleaner: collection ").count();
                ensure!(count >= fewest, "it collected {count} times, not {fewest} or more");
            }
            Self::ConcurrentMarking => {
                if !log.contains("(concurrent)") {
                    let refusal = log.lines().find(|line| line.contains(REFUSAL));
                    eprintln!("concurrent marking skipped: {}", refusal.context("no collection was concurrent")?);
                }
            }
            Self::LeakReport => ensure!(fs::read_dir(reports)?.next().is_some(), "Gleaner wrote no leak report"),
        }
        Ok(())
    }
}

/// A client, and the one run without Gleaner that all its tests are held to.
struct Subject {
    preparation: Option<Job>,
    plain: Job,
    stress: u32,
    reference: OnceLock<Result<Outcome>>,
}

impl Subject {
    fn new(setup: &Setup, client: &Client) -> Arc<Self> {
        Arc::new(Self {
            preparation: client.preparation(setup, Purpose::Test),
            plain: client.job(setup, Purpose::Test).within(TIME_LIMIT),
            stress: client.stress,
            reference: OnceLock::new(),
        })
    }

    fn reference(&self) -> Result<&Outcome> {
        let reference = self.reference.get_or_init(|| {
            if let Some(preparation) = &self.preparation {
                let _alone = PREPARING.lock();
                preparation.run()?;
            }
            self.plain.run()
        });
        reference
            .as_ref()
            .map_err(|error| anyhow!("it fails even without Gleaner (has scripts/install-clients run?): {error:#}"))
    }

    fn check(&self, job: &Job, evidence: Evidence) -> Result<()> {
        let reference = self.reference()?;
        job.check_library()?;

        let (log, reports) = (tempfile::NamedTempFile::new()?, tempfile::tempdir()?);
        let outcome = job
            .clone()
            .with("GC_LOG", "summary")
            .with("GC_LOG_FILE", log.path().display())
            .with("GC_LEAK_DIR", reports.path().display())
            .run()?;

        let verdict = || {
            outcome.check_against(reference)?;
            let stderr = outcome.stderr()?;
            let is_complaint = |line: &str| line.contains("gleaner: ") && !line.contains(REFUSAL);
            ensure!(!stderr.lines().any(is_complaint), "Gleaner complained:\n{stderr}");
            evidence.check(&(fs::read_to_string(log.path())? + &stderr), reports.path())
        };
        verdict().with_context(|| format!("running {job}"))
    }

    fn trial(self: &Arc<Self>, name: &str, job: Job, mode: Mode) -> Trial {
        let job = job.with_all(mode.settings.iter().copied());
        let job = if mode.is_stressed { job.with("GC_STRESS", self.stress) } else { job };
        let subject = Arc::clone(self);
        Trial::test(format!("{name}::{}", mode.behaviour), move || {
            subject.check(&job, mode.evidence).map_err(|error| format!("{error:#}").into())
        })
    }
}

fn libgc_trials(setup: &Setup, group: &str, client: &Client) -> [Trial; 3] {
    let (name, subject) = (format!("{group}::{}", client.name), Subject::new(setup, client));
    LIBGC_MODES.map(|mode| subject.trial(&name, setup.in_place_of_libgc(&subject.plain), mode))
}

fn malloc_trials(setup: &Setup, group: &str, client: &Client) -> [Trial; 5] {
    let (name, subject) = (format!("{group}::{}", client.name), Subject::new(setup, client));
    MALLOC_MODES
        .map(|(malloc_mode, mode)| subject.trial(&name, setup.in_place_of_malloc(&subject.plain, malloc_mode), mode))
}

fn main() -> Result<ExitCode> {
    let setup = Setup::from_env()?;
    let clients = Clients::load(&setup)?;
    let mut trials = Vec::new();
    for client in &clients.libgc {
        trials.extend(libgc_trials(&setup, "libgc", client));
    }
    for client in &clients.requests {
        trials.extend(libgc_trials(&setup, "requests", client));
    }
    for client in &clients.malloc {
        trials.extend(malloc_trials(&setup, "malloc", client));
    }
    for client in &clients.servers {
        trials.extend(malloc_trials(&setup, "servers", client));
    }
    Ok(libtest_mimic::run(&Arguments::from_args(), trials).exit_code())
}

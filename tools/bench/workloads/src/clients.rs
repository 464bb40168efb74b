//! The client programs of `clients/clients.toml`, which explains their fields.

use std::collections::BTreeMap;
use std::fs;

use anyhow::{Context, Result};
use serde::Deserialize;

use crate::{Job, Setup, project_root};

/// The clients that exist for one architecture.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Clients {
    /// Programs linked against libgc.
    pub libgc: Vec<Client>,
    /// Request loops that time themselves, also linked against libgc.
    pub requests: Vec<Client>,
    /// Programs to run under the preload library.
    pub malloc: Vec<Client>,
    /// More of those, which are tested but not timed.
    pub servers: Vec<Client>,
}

/// A program and the work that it is given.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Client {
    /// Its name in tests and tables.
    pub name: String,
    /// The `GC_STRESS` that suits it at its test size.
    pub stress: u32,
    command: Vec<String>,
    input: Option<String>,
    #[serde(default)]
    size: Sizes,
    #[serde(default)]
    i686: bool,
    #[serde(default)]
    test_settings: BTreeMap<String, String>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Sizes {
    test: u32,
    #[serde(default)]
    bench: u32,
}

/// Decides how much work a client is given.
#[derive(Clone, Copy)]
pub enum Purpose {
    /// Enough to collect many times.
    Test,
    /// Enough to time.
    Bench,
    /// A request loop over a live heap of so many MB.
    Pauses(u32),
}

impl Clients {
    /// Reads the list.
    pub fn load(setup: &Setup) -> Result<Self> {
        let path = project_root().join("clients/clients.toml");
        let reading = || format!("reading {}", path.display());
        let text = fs::read_to_string(&path).with_context(reading)?;
        let mut clients: Self = toml::from_str(&text).with_context(reading)?;
        if setup.is_i686() {
            clients.libgc.retain(|client| client.i686);
            clients.requests.retain(|client| client.i686);
            clients.malloc.retain(|client| client.i686);
            clients.servers.retain(|client| client.i686);
        }
        Ok(clients)
    }
}

impl Client {
    /// Makes the client's input, if it has one.
    pub fn preparation(&self, setup: &Setup, purpose: Purpose) -> Option<Job> {
        let input = self.expand(self.input.as_ref()?, purpose);
        Some(among_clients(setup, setup.make("clients", &[input])))
    }

    /// Runs the client as Debian ships it, without Gleaner.
    pub fn job(&self, setup: &Setup, purpose: Purpose) -> Job {
        let words = self.command.iter().map(|word| self.expand(word, purpose));
        let job = among_clients(setup, Job::new(setup.scratch("clients"), words.collect()));
        match purpose {
            Purpose::Test => job.with_all(&self.test_settings),
            Purpose::Bench | Purpose::Pauses(_) => job,
        }
    }

    fn expand(&self, word: &str, purpose: Purpose) -> String {
        let size = match purpose {
            Purpose::Test => self.size.test,
            Purpose::Bench => self.size.bench,
            Purpose::Pauses(live_mb) => live_mb,
        };
        word.replace("{size}", &size.to_string())
            .replace("{clients}", &project_root().join("clients").to_string_lossy())
    }
}

/// On i686, has `job` find the packages that `scripts/install-clients` unpacked.
fn among_clients(setup: &Setup, job: Job) -> Job {
    if !setup.is_i686() {
        return job;
    }
    let root = setup.scratch("clients").join("root");
    let unpacked = |path: &str| root.join(path).display().to_string();
    job.searching("PATH", unpacked("bin"))
        .searching("PATH", unpacked("usr/bin"))
        .searching("LD_LIBRARY_PATH", unpacked("lib/i386-linux-gnu"))
        .searching("LD_LIBRARY_PATH", unpacked("usr/lib/i386-linux-gnu"))
        .with("GUILE_SYSTEM_PATH", unpacked("usr/share/guile/3.0"))
        .with("GUILE_SYSTEM_COMPILED_PATH", unpacked("usr/lib/i386-linux-gnu/guile/3.0/ccache"))
}

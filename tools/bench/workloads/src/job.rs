//! A command with all of its environment, so that every run of it is the same.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::Outcome;

/// A command to run. It inherits nothing from the runner's environment.
#[derive(Clone)]
pub struct Job {
    folder: PathBuf,
    words: Vec<String>,
    environment: BTreeMap<String, String>,
    /// The library that the job is meant to run on, if not its usual one.
    library: Option<PathBuf>,
    time_limit: Duration,
}

impl Job {
    /// Runs `words` in `folder`, which is also its home.
    pub fn new(folder: PathBuf, words: Vec<String>) -> Self {
        let home = folder.display().to_string();
        let job =
            Self { folder, words, environment: BTreeMap::new(), library: None, time_limit: Duration::from_secs(600) };
        job.with("HOME", home).with("LC_ALL", "C.UTF-8").searching("PATH", "/usr/bin:/bin")
    }

    /// Sets an environment variable.
    pub fn with(mut self, name: &str, value: impl Display) -> Self {
        self.environment.insert(name.into(), value.to_string());
        self
    }

    /// Sets several environment variables.
    pub fn with_all(self, settings: impl IntoIterator<Item = (impl AsRef<str>, impl Display)>) -> Self {
        settings.into_iter().fold(self, |job, (name, value)| job.with(name.as_ref(), value))
    }

    /// Puts `folder` at the front of the search path in the variable `name`.
    pub fn searching(self, name: &str, folder: impl Display) -> Self {
        let path = match self.environment.get(name) {
            Some(rest) => format!("{folder}:{rest}"),
            None => folder.to_string(),
        };
        self.with(name, path)
    }

    /// Has the loader find `library` before any other of its name.
    pub fn using(mut self, library: PathBuf) -> Self {
        self.library = Some(library.clone());
        let folder = library.parent().expect("a library lies in a folder");
        self.searching("LD_LIBRARY_PATH", folder.display())
    }

    /// Has the loader load `library` before all others.
    pub fn preloading(mut self, library: PathBuf) -> Self {
        self.library = Some(library.clone());
        self.with("LD_PRELOAD", library.display())
    }

    /// Counts a run that takes longer than `time_limit` as hung.
    pub fn within(self, time_limit: Duration) -> Self {
        Self { time_limit, ..self }
    }

    /// Asks the loader whether it takes the library given to [`Self::using`] or
    /// [`Self::preloading`]. It would pass over a missing or foreign one, and go on.
    pub fn check_library(&self) -> Result<()> {
        let Some(library) = &self.library else {
            return Ok(());
        };
        let library = library.display().to_string();
        let listing = self.clone().with("LD_TRACE_LOADED_OBJECTS", 1).run()?;
        ensure!(listing.stdout()?.contains(&library), "{} does not load {library}", self.words[0]);
        Ok(())
    }

    /// Runs the job. Any end but exit status 0 is an error that says how to run it again.
    pub fn run(&self) -> Result<Outcome> {
        fs::create_dir_all(&self.folder)?;
        let mut command = Command::new(&self.words[0]);
        command.args(&self.words[1..]).current_dir(&self.folder).env_clear().envs(&self.environment);
        Outcome::of(command, self.time_limit).with_context(|| format!("running {self}"))
    }
}

/// The job as a line for a shell.
impl Display for Job {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let quote = |word: &str| shell_escape::unix::escape(word.into()).into_owned();
        write!(formatter, "env -i -C {}", quote(&self.folder.to_string_lossy()))?;
        for (name, value) in &self.environment {
            write!(formatter, " {name}={}", quote(value))?;
        }
        self.words.iter().try_for_each(|word| write!(formatter, " {}", quote(word)))
    }
}

//! A program about to start, and the environment that puts libraries under it.

use crate::program::{Program, Unrunnable};
use crate::{install, process};
use anyhow::{Context, Result, ensure};
use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

pub struct Launch {
    pub program: Program,
    pub command: Command,
}

impl Launch {
    pub fn new(words: &[OsString]) -> Result<Self> {
        let (name, arguments) = words.split_first().context("no program was given")?;
        let program = Program::find(name)?;
        let mut command = Command::new(&program.path);
        command.arg0(name).args(arguments);
        process::inherit_signal_state(&mut command);
        Ok(Self { program, command })
    }

    pub fn replace_malloc(&mut self, mode: &str) -> Result<()> {
        self.command.env("GC_MALLOC_MODE", mode);
        self.preload(&install::library(install::MALLOC, self.program.arch)?)
    }

    /// Has the loader bind to `library` ahead of all others.
    pub fn preload(&mut self, library: &Path) -> Result<()> {
        // A space separates the entries of LD_PRELOAD, but not those of LD_LIBRARY_PATH.
        match library.file_name() {
            Some(name) if library.to_string_lossy().contains(' ') => {
                self.search_beside(library)?;
                self.prepend("LD_PRELOAD", name)
            }
            _ => self.prepend("LD_PRELOAD", library.as_os_str()),
        }
    }

    /// Has the loader search the directory that `library` is in.
    pub fn search_beside(&mut self, library: &Path) -> Result<()> {
        let directory = library.parent().unwrap_or(library);
        self.prepend("LD_LIBRARY_PATH", directory.as_os_str())
    }

    fn prepend(&mut self, variable: &str, entry: &OsStr) -> Result<()> {
        ensure!(
            !entry.to_string_lossy().contains([':', ';']),
            "{variable} cannot hold {}: install Gleaner under a path without ':' or ';'",
            entry.display()
        );
        let mut list = entry.to_owned();
        let already_set = self.command.get_envs().find(|(name, _)| *name == variable).and_then(|(_, value)| value);
        let rest = already_set.map(OsStr::to_owned).or_else(|| env::var_os(variable));
        // An empty entry would stand for the current directory.
        if let Some(rest) = rest.filter(|rest| !rest.is_empty()) {
            list.extend([":".as_ref(), rest.as_os_str()]);
        }
        self.command.env(variable, list);
        Ok(())
    }

    /// Becomes the program, or returns the reason why not.
    pub fn exec(mut self) -> anyhow::Error {
        Unrunnable(self.program.path, self.command.exec()).into()
    }

    /// Starts the program as a child.
    pub fn spawn(mut self) -> Result<Supervised> {
        let relay = process::Relay::new(&mut self.command)?;
        let child = self.command.spawn().map_err(|error| Unrunnable(self.program.path, error))?;
        Ok(Supervised { relay, pid: child.id() as i32 })
    }
}

/// A running program, whose signals are held back until [`Supervised::wait`] passes them on.
pub struct Supervised {
    relay: process::Relay,
    pid: i32,
}

impl Supervised {
    pub fn wait(self, until: process::Until) -> Result<process::Ending> {
        self.relay.wait_for(self.pid, until)
    }
}

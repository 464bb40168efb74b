//! A place to install Gleaner in.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use gleaner_harness::{Prefix, output_of, repository};

/// The prefix under test, and an empty folder.
pub struct Site {
    pub built: Prefix,
    pub folder: tempfile::TempDir,
}

impl Site {
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Debian's name for the folder of the architecture's libraries.
    pub fn multiarch(&self) -> &'static str {
        if self.built.arch == "i686" { "i386-linux-gnu" } else { "x86_64-linux-gnu" }
    }

    /// Runs make on what is already built, and returns what it prints.
    pub fn make(&self, target: &str, variables: &[(&str, &Path)]) -> Result<String> {
        let mut make = Command::new("make");
        make.current_dir(repository()).env_remove("MAKEFLAGS").env_remove("DESTDIR");
        make.args(["--old-file=all", target, &format!("ARCH={}", self.built.arch)]);
        for (name, value) in [("STAGE", self.built.root.as_path())].iter().chain(variables) {
            make.arg(format!("{name}={}", value.display()));
        }
        output_of(&mut make)
    }

    pub fn install_and_move(&self) -> Result<PathBuf> {
        self.make("install", &[("PREFIX", &self.path("first"))])?;
        fs::rename(self.path("first"), self.path("moved"))?;
        Ok(self.path("moved"))
    }
}

/// Every file, link and folder under `root`, relative to it.
pub fn paths_under(root: &Path) -> Result<BTreeSet<String>> {
    let listing = output_of(Command::new("find").arg(root).args(["-mindepth", "1", "-printf", "%P\\n"]))?;
    Ok(listing.lines().map(String::from).collect())
}

//! The installed tree that is being tested.

use std::env;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail};

/// The top of the source tree.
pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2).expect("the harness lies in tools/")
}

/// A tree laid out as `make install` does it.
pub struct Prefix {
    /// The folder that holds `lib` and `include`.
    pub root: PathBuf,
    /// `x86_64` or `i686`.
    pub arch: String,
}

impl Prefix {
    /// Reads `GLEANER_PREFIX` and `GLEANER_ARCH`. The default is what `make` builds.
    pub fn from_env() -> Result<Self> {
        let arch = env::var("GLEANER_ARCH").unwrap_or_else(|_| "x86_64".into());
        if arch != "x86_64" && arch != "i686" {
            bail!("GLEANER_ARCH is {arch}, not x86_64 or i686");
        }
        let root = env::var_os("GLEANER_PREFIX").map_or_else(|| repository().join("build").join(&arch), PathBuf::from);
        let root = std::path::absolute(root)?;
        fs::metadata(&root).with_context(|| format!("no prefix at {}: run make first", root.display()))?;
        Ok(Self { root, arch })
    }

    /// The folder of libraries.
    pub fn lib(&self) -> PathBuf {
        self.root.join("lib")
    }

    /// The folder that holds `gc.h`.
    pub fn include(&self) -> PathBuf {
        self.root.join("include/gleaner")
    }

    /// `gcc` or `g++` for this architecture, with warnings as errors.
    pub fn compiler(&self, driver: &str) -> Command {
        let mut command = Command::new(driver);
        command.arg(if self.arch == "i686" { "-m32" } else { "-m64" }).args(["-Wall", "-Wextra", "-Werror"]);
        command
    }
}

//! Gleaner's libraries, found relative to this command.

use crate::program::Arch;
use anyhow::{Context, Result};
use std::env;
use std::path::PathBuf;

/// The replacement for `malloc`.
pub const MALLOC: &str = "libgleaner-malloc.so";

/// The collector under libgc's name, in the directory that stands in for libgc.
pub const LIBGC: &str = "gleaner/libgc.so.1";

/// The last two are where the Debian packages put them.
const LIBRARY_DIRECTORIES: [&str; 5] = ["lib", "lib32", "lib64", "lib/x86_64-linux-gnu", "lib/i386-linux-gnu"];

/// The absolute path of the library `name` for `arch`.
pub fn library(name: &str, arch: Arch) -> Result<PathBuf> {
    let command = env::current_exe().context("cannot tell where gleaner is installed")?;
    let prefix = command.ancestors().nth(2).unwrap_or("/".as_ref());
    let candidates = LIBRARY_DIRECTORIES.map(|directory| prefix.join(directory).join(name));
    let found = candidates.into_iter().find(|it| Arch::of(it) == Some(arch));
    found.with_context(|| {
        format!(
            "the program is built for {0}, and there is no {0} {name} in {1}/{{{2}}}",
            arch.name(),
            prefix.display(),
            LIBRARY_DIRECTORIES.join(","),
        )
    })
}

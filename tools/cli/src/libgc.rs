//! Puts Gleaner in the place of libgc.

use crate::install;
use crate::launch::Launch;
use anyhow::{Context, Result, bail};
use std::process::{Command, Stdio};

/// Arranges for the program to get Gleaner. Without `force`, it must need libgc in order to start.
pub fn replace(launch: &mut Launch, force: bool) -> Result<()> {
    let ours = install::library(install::LIBGC, launch.program.arch)?;
    launch.search_beside(&ours)?;

    let libraries = list_libraries(launch)?;
    let needed = |name| libraries.lines().find(|it| it.trim().starts_with(name));
    match needed("libgc.so.1 ") {
        Some(line) if line.contains(&*ours.to_string_lossy()) => Ok(()),
        // DT_RPATH outranks the search path. libgc is then loaded too, but nothing binds to it.
        Some(_) => launch.preload(&ours.canonicalize()?),
        None if force || needed("libgleaner.so").is_some() => Ok(()),
        None => bail!(
            "cannot serve {}: it is not linked to libgc.so.1 \
             (try `gleaner preload`, or --force if it loads libgc later or starts a program that does)",
            launch.program.executable.display()
        ),
    }
}

/// Whether the program needs libgc, or Gleaner's shared library, in order to start.
pub fn is_linked(launch: &Launch) -> Result<bool> {
    let is_collector = |line: &str| ["libgc.so.1 ", "libgleaner.so"].iter().any(|name| line.trim().starts_with(name));
    Ok(list_libraries(launch)?.lines().any(is_collector))
}

/// Asks the program's loader what it would load, indirect dependencies included, as `ldd` does.
fn list_libraries(launch: &Launch) -> Result<String> {
    let loader = &launch.program.loader;
    let settings = launch.command.get_envs();
    let output = Command::new(loader)
        // $ORIGIN is the directory of the real file, not of a link to it.
        .arg(launch.program.executable.canonicalize()?)
        .envs(settings.filter_map(|(name, value)| Some((name, value?))))
        .env("LD_TRACE_LOADED_OBJECTS", "1")
        .stdin(Stdio::null())
        .output()
        .with_context(|| format!("cannot run the program's loader, {}", loader.display()))?;
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

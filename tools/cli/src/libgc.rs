//! Puts Gleaner in the place of libgc.

use crate::launch::Launch;
use crate::program::Arch;
use crate::{install, process};
use anyhow::{Context, Result};
use std::hash::{BuildHasher, RandomState};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::process::{Command, ExitCode, Stdio};

/// What can be told before a program runs about its use of libgc.
pub enum Need {
    Linked,
    /// It may load libgc later, or start a program that does.
    Unknown,
}

/// Arranges for the program, and those that it starts, to get Gleaner when they ask for libgc.
pub fn replace(launch: &mut Launch) -> Result<Need> {
    // A wrapper may start a program of the other architecture. The loader passes over a library that does not fit.
    let mut is_installed = false;
    for arch in [Arch::I686, Arch::X86_64] {
        if let Ok(library) = install::library(install::LIBGC, arch) {
            launch.search_beside(&library)?;
            is_installed = true;
        }
    }

    let libraries = list_libraries(launch)?;
    let needed = |name| libraries.lines().find(|it| it.trim().starts_with(name));
    let libgc = needed("libgc.so.1 ");
    if is_installed && libgc.is_none() {
        return Ok(if needed("libgleaner.so").is_some() { Need::Linked } else { Need::Unknown });
    }
    let ours = install::library(install::LIBGC, launch.program.arch)?;
    // DT_RPATH outranks the search path. libgc is then loaded too, but nothing binds to it.
    if libgc.is_some_and(|line| !line.contains(&*ours.to_string_lossy())) {
        launch.preload(&ours.canonicalize()?)?;
    }
    Ok(Need::Linked)
}

/// Runs the program, and warns at its end if the collector has not started in any process.
///
/// The collector knocks at a socket when it starts. An abstract name is in reach even after a
/// change of user or of root directory.
pub fn watch_for_use(mut launch: Launch) -> Result<ExitCode> {
    let name = format!("gleaner/started/{:x}", RandomState::new().hash_one(std::process::id()));
    let socket = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name)?).context("cannot make a socket")?;
    socket.set_nonblocking(true)?;
    // A command further out is waiting for the same news.
    let mut names = std::env::var_os("GC_ANNOUNCE_TO").unwrap_or_default();
    names.push(format!(" {name}"));
    launch.command.env("GC_ANNOUNCE_TO", names);

    let program = launch.program.path.clone();
    let status = launch.spawn()?.wait(process::Until::ProgramHasEnded)?.status;
    if socket.recv(&mut [0]).is_err() {
        eprintln!(
            "gleaner: nothing used the collector while {} ran. It does not use libgc.so.1, or has a copy of its own. \
             For a program that calls malloc, try `gleaner preload`.",
            program.display()
        );
    }
    Ok(process::end_like(status))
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

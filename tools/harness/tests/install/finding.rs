//! A project outside the checkout finds Gleaner with each build system, as `docs/libgc.md` says.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};
use gleaner_harness::{output_of, repository, run_within, shell_line};

use crate::site::Site;

/// Runs the project's program, or a command that starts it. Only Gleaner answers `GC_LOG`.
pub fn check_runs_on_gleaner(program: &mut Command) -> Result<()> {
    let finished = run_within(program.env("GC_LOG", "summary"), Duration::from_secs(60))?;
    let has_succeeded = finished.status.is_some_and(|status| status.success()) && finished.stdout == "collected\n";
    let is_gleaner = finished.stderr.contains("gleaner: collection 1");
    ensure!(has_succeeded && is_gleaner, "{}\n{}{}", shell_line(program), finished.stdout, finished.stderr);
    Ok(())
}

/// `lib` is the folder of libraries under `prefix`.
pub fn check_every_build_system(site: &Site, prefix: &Path, lib: &Path) -> Result<()> {
    fs::create_dir(site.path("project"))?;
    for file in ["CMakeLists.txt", "main.c", "main.cc"] {
        let source = repository().join("tools/harness/tests/install/project").join(file);
        fs::copy(source, site.path("project").join(file))?;
    }
    let stand_in = lib.join("gleaner");
    check_pkg_config(site, &stand_in)?;
    check_plain_flags(site, &stand_in)?;
    check_cmake(site, prefix, &stand_in)
}

fn build(site: &Site, source: &str, flags: &str) -> Result<Command> {
    let mut compiler = site.built.compiler(if source.ends_with(".cc") { "g++" } else { "gcc" });
    compiler.current_dir(site.path("project")).args([source, "-o", "program"]);
    output_of(compiler.args(shell_words::split(flags)?))?;
    Ok(Command::new(site.path("project/program")))
}

fn check_pkg_config(site: &Site, stand_in: &Path) -> Result<()> {
    let mut query = Command::new("pkg-config");
    query.env("PKG_CONFIG_PATH", stand_in.join("pkgconfig")).args(["--cflags", "--libs", "bdw-gc >= 8.2.12"]);
    check_runs_on_gleaner(build(site, "main.c", &output_of(&mut query)?)?.env("LD_LIBRARY_PATH", stand_in))
}

fn check_plain_flags(site: &Site, stand_in: &Path) -> Result<()> {
    let folder = shell_words::quote(&stand_in.to_string_lossy()).into_owned();
    let with = |source, libraries| build(site, source, &format!("-I{folder}/include -L{folder} {libraries}"));
    check_runs_on_gleaner(with("main.c", "-lgc")?.env("LD_LIBRARY_PATH", stand_in))?;
    check_runs_on_gleaner(with("main.cc", "-lgccpp -lgctba -lgc")?.env("LD_LIBRARY_PATH", stand_in))?;
    check_runs_on_gleaner(&mut with("main.cc", "-Wl,-Bstatic -lgctba -lgccpp -lgc -Wl,-Bdynamic")?)
}

fn check_cmake(site: &Site, prefix: &Path, stand_in: &Path) -> Result<()> {
    let bits = if site.built.arch == "i686" { "-m32" } else { "-m64" };
    let folder = site.path("cmake");
    let mut configure = Command::new("cmake");
    configure.arg("-S").arg(site.path("project")).arg("-B").arg(&folder);
    configure.arg(format!("-DCMAKE_PREFIX_PATH={};{}", stand_in.display(), prefix.display()));
    // With -m32, CMake would guess the host's folder for multiarch libraries.
    configure.arg(format!("-DCMAKE_PROJECT_INCLUDE={}", site.path("multiarch.cmake").display()));
    fs::write(site.path("multiarch.cmake"), format!("set(CMAKE_LIBRARY_ARCHITECTURE {})", site.multiarch()))?;
    output_of(configure.env("CFLAGS", bits).env("CXXFLAGS", bits))?;
    output_of(Command::new("cmake").arg("--build").arg(&folder).env_remove("MAKEFLAGS"))?;
    for program in ["with_bdwgc", "with_gccpp", "with_gleaner", "with_gleaner_static"] {
        check_runs_on_gleaner(&mut Command::new(folder.join(program)))?;
    }
    let needs = output_of(Command::new("readelf").arg("-d").arg(folder.join("with_gleaner_static")))?;
    ensure!(!needs.contains("libgleaner"), "{needs}");
    Ok(())
}

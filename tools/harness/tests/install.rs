//! `make install` and `make dist` give a tree that programs can be built against, wherever it is put.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use gleaner_harness::{Prefix, is_installed, output_of, repository, run_within};
use libtest_mimic::{Arguments, Completion, Trial};

const FILES: [&str; 10] = [
    "bin/gleaner",
    "include/gleaner/gc.h",
    "include/gleaner/gc/gc.h",
    "include/gleaner/gleaner.h",
    "lib/gleaner/libgc.so.1",
    "lib/libgleaner-malloc.so",
    "lib/libgleaner.a",
    "lib/libgleaner.so",
    "lib/libgleaner.so.1",
    "lib/pkgconfig/gleaner.pc",
];

/// The prefix under test, and an empty folder.
struct Site {
    built: Prefix,
    folder: tempfile::TempDir,
}

impl Site {
    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Runs make on what is already built.
    fn make(&self, target: &str, variables: &[(&str, &Path)]) -> Result<()> {
        let mut make = Command::new("make");
        make.current_dir(repository()).env_remove("MAKEFLAGS").env_remove("DESTDIR");
        make.args(["--old-file=all", target, &format!("ARCH={}", self.built.arch)]);
        for (name, value) in [("STAGE", self.built.root.as_path())].iter().chain(variables) {
            make.arg(format!("{name}={}", value.display()));
        }
        output_of(&mut make).map(drop)
    }

    fn install_and_move(&self) -> Result<PathBuf> {
        self.make("install", &[("PREFIX", &self.path("first"))])?;
        fs::rename(self.path("first"), self.path("moved"))?;
        Ok(self.path("moved"))
    }

    /// Builds an example with the flags that pkg-config gives for the tree.
    fn build(&self, example: &str, tree: &Path, is_static: bool) -> Result<Command> {
        let mut query = Command::new("pkg-config");
        query.env("PKG_CONFIG_LIBDIR", tree.join("lib/pkgconfig")).env_remove("PKG_CONFIG_PATH");
        let flags = output_of(query.args(["--cflags", "--libs", "gleaner"]).args(is_static.then_some("--static")))?;

        let program = self.path(example);
        let mut gcc = self.built.compiler("gcc");
        gcc.arg("-O2").arg(repository().join(format!("examples/{example}.c"))).arg("-o").arg(&program);
        output_of(gcc.args(is_static.then_some("-static")).args(shell_words::split(&flags)?))?;
        Ok(Command::new(program))
    }
}

fn check_complete(tree: &Path) -> Result<()> {
    for file in FILES {
        let path = tree.join(file).canonicalize().with_context(|| format!("{file} is missing"))?;
        ensure!(path.starts_with(tree.canonicalize()?), "{file} is a link out of the tree");
        ensure!(path.metadata()?.permissions().mode() & 0o046 == 0o044, "{file} has the wrong mode");
    }
    Ok(())
}

fn check_coroutines(example: &mut Command) -> Result<()> {
    let output = output_of(example)?;
    ensure!(output == "20 of 20 coroutines kept their lists\n", "{output}");
    Ok(())
}

fn install_honours_destdir_and_can_be_repeated(site: &Site) -> Result<()> {
    let (destdir, prefix) = (site.path("staging area"), site.path("prefix"));
    for _ in 0..2 {
        site.make("install", &[("DESTDIR", &destdir), ("PREFIX", &prefix)])?;
    }
    ensure!(!prefix.exists(), "it wrote outside DESTDIR");
    check_complete(&destdir.join(prefix.strip_prefix("/")?))
}

fn libgc_is_the_same_library_in_a_folder_of_its_own(site: &Site) -> Result<()> {
    let lib = site.install_and_move()?.join("lib");
    ensure!(fs::read(lib.join("gleaner/libgc.so.1"))? == fs::read(lib.join("libgleaner.so"))?);
    ensure!(!lib.join("libgc.so.1").exists());
    Ok(())
}

fn a_moved_tree_links_programs_to_the_versioned_soname(site: &Site) -> Result<()> {
    let tree = site.install_and_move()?;
    let mut example = site.build("coroutines", &tree, false)?;
    let dynamic = output_of(Command::new("readelf").arg("-d").arg(example.get_program()))?;
    ensure!(dynamic.contains("[libgleaner.so.1]"), "{dynamic}");
    check_coroutines(example.env("LD_LIBRARY_PATH", tree.join("lib")))
}

fn a_moved_tree_links_fully_static_programs(site: &Site) -> Result<()> {
    let tree = site.install_and_move()?;
    let mut example = site.build("coroutines", &tree, true)?;
    fs::remove_dir_all(tree)?;
    check_coroutines(&mut example)
}

fn the_demo_allocates_gigabytes_in_a_small_heap(site: &Site) -> Result<()> {
    let mut demo = site.build("demo", &site.built.root, false)?;
    let output = output_of(demo.env("LD_LIBRARY_PATH", site.built.lib()).env("GC_MAXIMUM_HEAP_SIZE", "32M"))?;
    ensure!(output.contains(" 4 GiB ") && output.contains("has 65535 of its 65535 nodes"), "{output}");
    Ok(())
}

fn dist_packs_the_tree_under_one_folder(site: &Site) -> Result<()> {
    site.make("dist", &[("DIST", &site.path("dist"))])?;
    let archive = only_entry(&site.path("dist"))?;
    ensure!(archive.to_string_lossy().ends_with(".tar.gz"), "{}", archive.display());
    fs::create_dir(site.path("unpacked"))?;
    output_of(Command::new("tar").arg("-xzf").arg(archive).arg("-C").arg(site.path("unpacked")))?;
    let tree = only_entry(&site.path("unpacked"))?;
    ensure!(fs::read_to_string(tree.join("LICENSE"))?.contains("MIT"));
    check_complete(&tree)
}

fn only_entry(folder: &Path) -> Result<PathBuf> {
    let entries = fs::read_dir(folder)?.collect::<Result<Vec<_>, _>>()?;
    ensure!(entries.len() == 1, "{} holds {entries:?}", folder.display());
    Ok(entries[0].path())
}

fn a_missing_toolchain_gets_advice(site: &Site) -> Result<()> {
    let mut build = Command::new(repository().join("scripts/cargo-for"));
    build.args([&site.built.arch, "build"]).env("RUSTC", site.path("no-rustc"));
    let finished = run_within(&mut build, Duration::from_secs(60))?;
    ensure!(finished.status.is_some_and(|status| !status.success()));
    ensure!(finished.stderr.contains("rustup target add"), "{}", finished.stderr);
    Ok(())
}

fn trial(name: &str, test: fn(&Site) -> Result<()>, needs: &'static str) -> Trial {
    Trial::ignorable_test(name, move || {
        if !is_installed(needs) {
            return Ok(Completion::ignored_with(format!("{needs} is not installed")));
        }
        let site = Site { built: Prefix::from_env()?, folder: tempfile::tempdir()? };
        test(&site).map_err(|error| format!("{error:#}"))?;
        Ok(Completion::Completed)
    })
}

macro_rules! trials {
    ($($test:ident needs $program:literal,)*) => { vec![$(trial(stringify!($test), $test, $program)),*] };
}

fn main() -> ExitCode {
    let trials = trials! {
        install_honours_destdir_and_can_be_repeated needs "make",
        libgc_is_the_same_library_in_a_folder_of_its_own needs "make",
        a_moved_tree_links_programs_to_the_versioned_soname needs "pkg-config",
        a_moved_tree_links_fully_static_programs needs "pkg-config",
        the_demo_allocates_gigabytes_in_a_small_heap needs "pkg-config",
        dist_packs_the_tree_under_one_folder needs "tar",
        a_missing_toolchain_gets_advice needs "cc",
    };
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}

//! `make install` and `make dist` give a tree that programs can be built against, wherever it is put.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use gleaner_harness::{output_of, repository, run_within};
use regex::Regex;

use crate::finding::check_every_build_system;
use crate::site::{Site, paths_under};

const FILES: [&str; 13] = [
    "bin/gleaner",
    "include/gleaner/gc.h",
    "include/gleaner/gc/gc.h",
    "include/gleaner/gleaner.h",
    "lib/gleaner/libgc.a",
    "lib/gleaner/libgc.so",
    "lib/gleaner/libgc.so.1",
    "lib/libgleaner-malloc.so",
    "lib/libgleaner.a",
    "lib/libgleaner.so",
    "lib/libgleaner.so.1",
    "lib/pkgconfig/gleaner.pc",
    "share/man/man3/GC_free.3gleaner",
];

impl Site {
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

pub fn install_honours_destdir_and_can_be_repeated(site: &Site) -> Result<()> {
    let (destdir, prefix) = (site.path("staging area"), site.path("prefix"));
    for _ in 0..2 {
        site.make("install", &[("DESTDIR", &destdir), ("PREFIX", &prefix)])?;
    }
    ensure!(!prefix.exists(), "it wrote outside DESTDIR");
    check_complete(&destdir.join(prefix.strip_prefix("/")?))
}

pub fn libgcs_names_are_in_a_folder_of_their_own(site: &Site) -> Result<()> {
    let lib = site.built.lib();
    ensure!(fs::read(lib.join("gleaner/libgc.so.1"))? == fs::read(lib.join("libgleaner.so"))?);
    let is_libgcs = Regex::new(r"(?i)(^|/)(libgc|bdw)|^include/gc")?;
    for path in paths_under(&site.built.root)? {
        ensure!(path.starts_with("lib/gleaner/") || !is_libgcs.is_match(&path), "{path} would hide libgc");
    }
    Ok(())
}

pub fn a_moved_tree_links_programs_to_the_versioned_soname(site: &Site) -> Result<()> {
    let tree = site.install_and_move()?;
    let mut example = site.build("coroutines", &tree, false)?;
    let dynamic = output_of(Command::new("readelf").arg("-d").arg(example.get_program()))?;
    ensure!(dynamic.contains("[libgleaner.so.1]"), "{dynamic}");
    check_coroutines(example.env("LD_LIBRARY_PATH", tree.join("lib")))
}

pub fn a_moved_tree_links_fully_static_programs(site: &Site) -> Result<()> {
    let tree = site.install_and_move()?;
    let mut example = site.build("coroutines", &tree, true)?;
    fs::remove_dir_all(tree)?;
    check_coroutines(&mut example)
}

pub fn the_demo_allocates_gigabytes_in_a_small_heap(site: &Site) -> Result<()> {
    let mut demo = site.build("demo", &site.built.root, false)?;
    let output = output_of(demo.env("LD_LIBRARY_PATH", site.built.lib()).env("GC_MAXIMUM_HEAP_SIZE", "32M"))?;
    ensure!(output.contains(" 4 GiB ") && output.contains("has 65535 of its 65535 nodes"), "{output}");
    Ok(())
}

pub fn the_tarball_holds_the_tree_under_one_folder_and_builds_find_it(site: &Site) -> Result<()> {
    let said = site.make("dist", &[("DIST", &site.path("dist"))])?;
    ensure!(said.contains("needs glibc 2."), "{said}");
    let archive = only_entry(&site.path("dist"))?;
    ensure!(archive.to_string_lossy().ends_with(".tar.gz"), "{}", archive.display());
    fs::create_dir(site.path("unpacked"))?;
    output_of(Command::new("tar").arg("-xzf").arg(archive).arg("-C").arg(site.path("unpacked")))?;
    let tree = only_entry(&site.path("unpacked"))?;
    ensure!(fs::read_to_string(tree.join("LICENSE"))?.contains("MIT"));
    check_complete(&tree)?;
    check_every_build_system(site, &tree, &tree.join("lib"))
}

fn only_entry(folder: &Path) -> Result<PathBuf> {
    let entries = fs::read_dir(folder)?.collect::<Result<Vec<_>, _>>()?;
    ensure!(entries.len() == 1, "{} holds {entries:?}", folder.display());
    Ok(entries[0].path())
}

pub fn uninstall_removes_what_install_added_and_nothing_else(site: &Site) -> Result<()> {
    let prefix = site.path("staging area/usr");
    fs::create_dir_all(prefix.join("bin"))?;
    fs::create_dir_all(prefix.join("lib/pkgconfig"))?;
    fs::write(prefix.join("lib/libgleaner-of-theirs.so"), "")?;
    let mut expected = paths_under(&prefix)?;
    let variables = [("DESTDIR", &*site.path("staging area")), ("PREFIX", Path::new("/usr"))];
    for _ in 0..2 {
        site.make("install", &variables)?;
    }
    fs::write(prefix.join("include/gleaner/theirs.h"), "")?;
    expected.extend(["include", "include/gleaner", "include/gleaner/theirs.h"].map(String::from));

    site.make("uninstall", &variables)?;
    ensure!(paths_under(&prefix)? == expected, "{:?}", paths_under(&prefix));
    let again = site.make("uninstall", &variables);
    ensure!(again.is_err_and(|error| error.to_string().contains("Gleaner was not installed in")));
    Ok(())
}

pub fn uninstall_refuses_a_list_that_leads_out_of_the_prefix(site: &Site) -> Result<()> {
    let prefix = site.path("prefix");
    fs::create_dir_all(prefix.join("share/gleaner"))?;
    fs::write(site.path("outside"), "")?;
    fs::write(prefix.join("share/gleaner/installed"), "share/../../outside\n")?;
    ensure!(site.make("uninstall", &[("PREFIX", &prefix)]).is_err());
    ensure!(site.path("outside").exists());
    Ok(())
}

pub fn a_missing_toolchain_gets_advice(site: &Site) -> Result<()> {
    let mut build = Command::new(repository().join("scripts/cargo-for"));
    build.args([&site.built.arch, "build"]).env("RUSTC", site.path("no-rustc"));
    let finished = run_within(&mut build, Duration::from_secs(60))?;
    ensure!(finished.status.is_some_and(|status| !status.success()));
    ensure!(finished.stderr.contains("rustup target add"), "{}", finished.stderr);
    Ok(())
}

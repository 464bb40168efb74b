//! The Debian packages, installed by dpkg under a root of their own. CI runs lintian on them too.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use gleaner_harness::output_of;

use crate::finding::{check_every_build_system, check_runs_on_gleaner};
use crate::site::{Site, paths_under};

const PACKAGES: [&str; 3] = ["gleaner", "libgleaner-dev", "libgleaner1"];

/// The root holds no other package, not even libc.
fn dpkg(site: &Site) -> Command {
    let mut dpkg = Command::new("dpkg");
    dpkg.arg("--root").arg(site.path("root")).arg("--admindir").arg(site.path("root/database"));
    dpkg.arg("--log").arg(site.path("log"));
    dpkg.args(["--force-not-root", "--force-bad-path", "--force-depends", "--force-architecture"]);
    dpkg
}

/// dpkg refuses two packages that hold the same file.
fn check_shares_no_file_with_libgc(site: &Site) -> Result<()> {
    let ours = paths_under(&site.path("root"))?;
    for package in ["libgc1:amd64", "libgc1:i386", "libgc-dev"] {
        let theirs = output_of(Command::new("dpkg").args(["--listfiles", package])).unwrap_or_default();
        for file in theirs.lines().filter(|file| !Path::new(file).is_dir()) {
            ensure!(!ours.contains(&file[1..]), "{package} has {file} too");
        }
    }
    Ok(())
}

pub fn the_packages_install_beside_libgc_serve_builds_and_leave_nothing(site: &Site) -> Result<()> {
    site.make("deb", &[("DIST", &site.path("dist"))])?;
    let files = paths_under(&site.path("dist"))?;
    ensure!(files.iter().filter_map(|file| file.split('_').next()).eq(PACKAGES), "{files:?}");
    fs::create_dir_all(site.path("root/database"))?;
    output_of(dpkg(site).current_dir(site.path("dist")).arg("--install").args(&files))?;
    check_shares_no_file_with_libgc(site)?;

    let prefix = site.path("root/usr");
    check_every_build_system(site, &prefix, &prefix.join("lib").join(site.multiarch()))?;
    let mut command = Command::new(prefix.join("bin/gleaner"));
    check_runs_on_gleaner(command.args(["preload", "--"]).arg(site.path("cmake/with_gleaner")))?;
    ensure!(prefix.join("share/man/man3/GC_free.3gleaner.gz").exists());

    output_of(dpkg(site).arg("--purge").args(PACKAGES))?;
    let mut left = paths_under(&site.path("root"))?;
    left.retain(|path| !path.starts_with("database"));
    ensure!(left.is_empty(), "{left:?}");
    Ok(())
}

//! Gleaner installs like any library: by `make install`, from the tarball or from the Debian packages.

mod debian;
mod finding;
mod manuals;
mod site;
mod tree;

use std::process::ExitCode;

use anyhow::Result;
use gleaner_harness::{Prefix, is_installed};
use libtest_mimic::{Arguments, Completion, Trial};
use site::Site;

/// Stands in a list of programs for a C++ compiler that works for the architecture.
const CXX: &str = "g++";

fn has(site: &Site, program: &str) -> bool {
    if program == CXX { site.built.lib().join("libgleaner-cpp.so.1").exists() } else { is_installed(program) }
}

fn trial(name: &str, test: fn(&Site) -> Result<()>, needs: &'static [&str]) -> Trial {
    Trial::ignorable_test(name, move || {
        let site = Site { built: Prefix::from_env()?, folder: tempfile::tempdir()? };
        if let Some(missing) = needs.iter().find(|program| !has(&site, program)) {
            return Ok(Completion::ignored_with(format!("{missing} is not installed")));
        }
        test(&site).map_err(|error| format!("{error:#}"))?;
        Ok(Completion::Completed)
    })
}

macro_rules! trials {
    ($($module:ident::$test:ident needs $programs:expr,)*) => {
        vec![$(trial(stringify!($test), $module::$test, &$programs)),*]
    };
}

fn main() -> ExitCode {
    let trials = trials! {
        debian::the_packages_install_beside_libgc_serve_builds_and_leave_nothing needs ["dpkg", "cmake", "pkg-config", CXX],
        tree::the_tarball_holds_the_tree_under_one_folder_and_builds_find_it needs ["cmake", "pkg-config", CXX],
        tree::install_honours_destdir_and_can_be_repeated needs ["make"],
        tree::uninstall_removes_what_install_added_and_nothing_else needs ["make"],
        tree::uninstall_refuses_a_list_that_leads_out_of_the_prefix needs ["make"],
        tree::libgcs_names_are_in_a_folder_of_their_own needs ["find"],
        tree::a_moved_tree_links_programs_to_the_versioned_soname needs ["pkg-config"],
        tree::a_moved_tree_links_fully_static_programs needs ["pkg-config"],
        tree::the_demo_allocates_gigabytes_in_a_small_heap needs ["pkg-config"],
        tree::a_missing_toolchain_gets_advice needs ["cc"],
        manuals::every_export_has_a_page_that_declares_it needs ["nm"],
        manuals::man_finds_a_function_and_the_command needs ["man", "groff"],
        manuals::bash_completes_subcommands_and_options needs ["bash"],
    };
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}

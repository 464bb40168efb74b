//! `preload --check` finds the blocks that `preload` would reclaim while they are in use.

use std::os::unix::process::ExitStatusExt;

use crate::fixture::{Fixture, Ran, finish};

/// Checks that the report has one stack, which is where `hiding` allocates its three blocks.
#[track_caller]
fn check_report(ran: Ran, sign: &str) -> Ran {
    let ran = ran.exits(24).says(&format!("Found unreachable, and later {sign}: ")).says("is not safe");
    assert_eq!(ran.stderr.matches("Found unreachable").count(), 1, "{ran:#?}");
    let innermost = ran.stderr.lines().find(|line| line.contains("#0")).unwrap_or_default();
    assert!(innermost.contains("hide_blocks at ") && innermost.ends_with("hiding.c:17"), "{ran:#?}");
    ran
}

#[test]
fn blocks_that_are_hidden_and_then_freed_are_reported_though_they_are_no_leaks() {
    let fixture = Fixture::with("hiding");
    assert!(!fixture.run("leaks -- ./hiding free 0").stderr.contains("hide_blocks"));
    let ran = check_report(fixture.run("preload --check -- ./hiding free 0"), "freed");
    assert_eq!(ran.says("300 bytes in 3 blocks").stdout, "intact\n");
}

#[test]
fn blocks_that_are_reachable_again_are_reported() {
    let ran = Fixture::with("hiding").run("preload --check -- ./hiding restore 0");
    check_report(ran, "reachable again").says("300 bytes in 3 blocks");
}

#[test]
fn a_worker_that_ends_by_underscore_exit_is_reported() {
    check_report(Fixture::with("hiding").run("preload --check -- ./hiding free worker"), "freed");
}

#[test]
fn a_program_that_ends_by_sigterm_is_reported() {
    check_report(Fixture::with("hiding").run("preload --check -- ./hiding restore term"), "reachable again");
}

#[test]
fn a_program_that_only_leaks_passes_and_keeps_its_status() {
    let fixture = Fixture::with("hiding");
    fixture.run("preload --check -- ./hiding leak 0").exits(0).says("no block in use was found unreachable in");
    fixture.run("preload --check -- ./hiding leak 7").exits(7);
    assert_eq!(fixture.run("preload --check -- ./hiding leak term").status.signal(), Some(15));
}

#[test]
fn a_run_without_a_collection_is_not_called_clean() {
    let fixture = Fixture::with("hiding");
    let ran = finish(fixture.gleaner("preload --check -- ./hiding free 0").env("GC_DONT_GC", "1"));
    assert_eq!(ran.says("nothing was checked").stderr.lines().count(), 1);
}

#[test]
fn options_that_do_not_go_with_it_are_usage_errors() {
    let fixture = Fixture::new();
    for line in ["preload --check --ignore-free -- true", "preload --wait -- true"] {
        fixture.run(line).exits(2).says("Usage:");
    }
}

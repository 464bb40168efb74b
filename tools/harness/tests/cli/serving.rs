//! `run` and `preload` put the right library under a program.

use std::fs;

use crate::fixture::{Fixture, finish};

/// A client whose own search path leads to the false libgc.
fn libgc_client(link_flags: &str) -> Fixture {
    let fixture = Fixture::new();
    fixture.build_false_libgc();
    fixture.build("libgc_client", &format!("libgc.so.1 -Wl,-rpath,$ORIGIN {link_flags}"));
    finish(&mut fixture.command("./libgc_client", "")).exits(1);
    fixture
}

#[test]
fn help_describes_every_action_and_option() {
    let fixture = Fixture::new();
    for (line, parts) in [
        ("--help", &["run", "preload", "leaks", "23", "125"][..]),
        ("run --help", &["libgc", "--force", "PROGRAM"]),
        ("preload --help", &["malloc", "--ignore-free"]),
        ("leaks --help", &["--json", "--suppress", "--output", "Examples"]),
    ] {
        let help = fixture.run(line).exits(0).stdout;
        assert!(parts.iter().all(|part| help.contains(part)), "{help}");
    }
    assert!(fixture.run("--version").exits(0).stdout.contains(env!("CARGO_PKG_VERSION")));
}

#[test]
fn run_puts_gleaner_in_the_place_of_libgc() {
    let fixture = libgc_client("-Wl,--enable-new-dtags");
    let ran = finish(fixture.gleaner("run -- ./libgc_client").env("GC_LOG", "summary"));
    assert_eq!(ran.exits(0).says("gleaner: collection 1:").stdout, "allocated\n");
}

#[test]
fn run_outranks_an_rpath() {
    libgc_client("-Wl,--disable-new-dtags").run("run -- ./libgc_client").exits(0);
}

#[test]
fn run_serves_a_program_that_needs_libgc_only_through_a_library() {
    let fixture = libgc_client("");
    fixture.build("libgc_client", "-shared -fPIC libgc.so.1 -Wl,-rpath,$ORIGIN -o libclient.so");
    let mut link = fixture.prefix.compiler("gcc");
    link.current_dir(fixture.path("")).args(["-L.", "-lclient", "-Wl,-rpath,$ORIGIN", "-o", "indirect"]);
    finish(&mut link).exits(0);
    fixture.run("run -- ./indirect").exits(0);
}

#[test]
fn force_serves_a_program_that_only_starts_a_libgc_client() {
    let fixture = libgc_client("");
    fixture.build("mirror", "");
    fixture.run("run --force -- ./mirror exec ./libgc_client").exits(0);
}

#[test]
fn run_serves_a_wrapper_script_in_silence() {
    let fixture = libgc_client("");
    fixture.write_script("wrapper", "#!/bin/sh\nfor turn in $(seq 20); do ./libgc_client || exit; done\nexit 3\n");
    let ran = fixture.run("run -- ./wrapper").exits(3);
    assert_eq!((ran.stdout, ran.stderr), ("allocated\n".repeat(20), String::new()));
}

#[test]
fn run_serves_a_program_that_loads_libgc_later() {
    let ran = Fixture::with("late_client").run("run -- ./late_client allocate").exits(0);
    assert_eq!((&*ran.stdout, &*ran.stderr), ("allocated by Gleaner\n", ""));
}

#[test]
fn run_warns_at_the_end_if_nothing_used_the_collector() {
    let fixture = Fixture::with("mirror");
    fixture.run("run -- ./mirror exit 42").exits(42).says("nothing used the collector while ./mirror ran");
    assert_eq!(fixture.run("run --force -- ./mirror exit 42").exits(42).stderr, "");
    fixture.build("late_client", "");
    fixture.run("run -- ./late_client").exits(0).says("nothing used the collector");
}

#[test]
fn run_within_run_hears_of_the_collector_too() {
    let fixture = Fixture::with("late_client");
    let inner = fixture.prefix.root.join("bin/gleaner");
    let ran = finish(fixture.gleaner("run --").arg(inner).args(["run", "./late_client", "allocate"]));
    assert_eq!(ran.exits(0).stderr, "");
}

#[test]
fn preload_reclaims_what_a_program_leaks() {
    let fixture = Fixture::with("careless");
    finish(&mut fixture.command("./careless", "leak")).exits(1);
    assert_eq!(fixture.run("preload -- ./careless leak").exits(0).stdout, "leaked\n");
}

#[test]
fn only_ignore_free_makes_a_double_free_and_a_use_after_free_harmless() {
    let fixture = Fixture::with("careless");
    let ran = fixture.run("preload --ignore-free -- ./careless").exits(0);
    assert_eq!((&*ran.stdout, &*ran.stderr), ("aaaa\n", ""));
    finish(fixture.gleaner("preload -- ./careless").env("GC_MALLOC_MODE", "ignore-free")).says("already freed");
}

#[test]
fn a_program_is_looked_up_in_the_path() {
    let fixture = Fixture::with("careless");
    finish(fixture.gleaner("preload careless leak").env("PATH", fixture.path(""))).exits(0);
}

#[test]
fn a_script_is_served_through_its_interpreter() {
    let fixture = Fixture::with("careless");
    fixture.write_script("script", "#!./careless leak\n");
    assert_eq!(fixture.run("preload -- ./script").exits(0).stdout, "leaked\n");
}

#[test]
fn the_libraries_are_found_beside_the_real_command_wherever_that_is() {
    let fixture = Fixture::with("careless");
    std::os::unix::fs::symlink(fixture.install("moved here", "lib"), fixture.path("link")).unwrap();
    finish(&mut fixture.command("./link", "preload -- ./careless leak")).exits(0);

    fs::remove_dir_all(fixture.path("moved here/lib")).unwrap();
    finish(&mut fixture.command("./link", "preload -- ./careless leak")).exits(125).says("libgleaner-malloc.so");
}

#[test]
fn the_library_is_chosen_by_the_programs_architecture() {
    let fixture = Fixture::with("careless");
    let (other, flag) = if fixture.prefix.arch == "i686" { ("x86_64", "-m64") } else { ("i686", "-m32") };
    if !finish(&mut fixture.compiler("careless", &format!("{flag} -o other"))).status.success() {
        return eprintln!("skipped: gcc cannot build for {other}");
    }
    let gleaner = fixture.install("both", "lib64");
    finish(&mut fixture.command(&gleaner, "preload ./other")).exits(125).says(&format!("built for {other}"));

    fs::create_dir(fixture.path("both/lib")).unwrap();
    fixture.build("false_libgc", &format!("{flag} -shared -fPIC -o both/lib/libgleaner-malloc.so"));
    finish(&mut fixture.command(&gleaner, "preload ./careless leak")).exits(0);
    let ran = finish(&mut fixture.command(&gleaner, "preload ./other leak")).exits(1);
    assert_eq!(ran.stderr, "", "the loader should accept the stand-in, which reclaims nothing");
}

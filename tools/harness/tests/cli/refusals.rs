//! The command says why a program cannot be served, and does not start it.

use crate::fixture::{Fixture, finish};

const ACTIONS: [&str; 3] = ["run", "preload", "leaks"];

#[track_caller]
fn check_refused(fixture: &Fixture, program: &str, status: i32, reason: &str) {
    for action in ACTIONS {
        let ran = fixture.run(&format!("{action} -- {program} argument")).exits(status).says(reason);
        assert!(ran.stdout.is_empty() && ran.stderr.starts_with("gleaner: "), "{ran:#?}");
        assert_eq!(ran.stderr.lines().count(), 1, "{ran:#?}");
    }
}

#[test]
fn a_static_program_is_refused() {
    let fixture = Fixture::new();
    for flag in ["-static", "-static-pie"] {
        if !finish(&mut fixture.compiler("mirror", flag)).status.success() {
            return eprintln!("skipped: gcc {flag} does not work");
        }
        check_refused(&fixture, "./mirror", 125, "statically linked");
    }
}

#[test]
fn a_set_uid_or_set_gid_program_is_refused() {
    let fixture = Fixture::with("mirror");
    for (mode, reason) in [(0o4700, "set-uid"), (0o2710, "set-gid")] {
        fixture.set_mode("mirror", mode);
        check_refused(&fixture, "./mirror", 125, reason);
    }
}

#[test]
fn a_missing_or_unexecutable_program_gets_the_shells_status() {
    let fixture = Fixture::with("mirror");
    fixture.set_mode("mirror", 0o644);
    check_refused(&fixture, "./absent", 127, "./absent");
    check_refused(&fixture, "absent-from-the-path", 127, "not found");
    check_refused(&fixture, "./mirror", 126, "Permission denied");
    check_refused(&fixture, "./", 126, "not a regular file");
}

#[test]
fn a_file_that_is_no_program_is_refused() {
    let fixture = Fixture::new();
    for (text, status, reason) in [
        ("", 125, "neither an ELF program nor a script"),
        ("\x7fELF cut short", 125, "neither an ELF program nor a script"),
        ("#!./absent\n", 127, "#! line"),
        ("#!./file\n", 125, "its own interpreter"),
    ] {
        fixture.write_script("file", text);
        check_refused(&fixture, "./file", status, reason);
    }
}

#[test]
fn a_wrong_command_line_is_a_usage_error() {
    let fixture = Fixture::new();
    for line in ["", "collect -- true", "run", "leaks --", "preload --json -- true"] {
        fixture.run(line).exits(2).says("Usage:");
    }
    fixture.run("leaks --suppress '' -- true").exits(2).says("empty pattern");
}

#[test]
fn an_unwritable_report_is_refused_before_the_program_starts() {
    let ran = Fixture::with("mirror").run("leaks --output absent/report -- ./mirror argument");
    assert_eq!(ran.exits(125).says("cannot write absent/report").stdout, "");
}

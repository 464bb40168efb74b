//! Under every action, a program has the same arguments, streams, signals and status as without the command.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::fixture::{Fixture, finish};

const ACTIONS: [&str; 4] = ["run --force", "preload", "preload --ignore-free", "leaks"];

#[test]
fn arguments_and_streams_pass_through() {
    let fixture = Fixture::with("mirror");
    for action in ACTIONS {
        let mut command = fixture.gleaner(&format!("{action} -- ./mirror 'two words' '' --help -- '*'"));
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(b"input\xff").unwrap();
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.stdout, b"[two words][][--help][--][*]input\xff", "{action}");
        assert_eq!(String::from_utf8_lossy(&output.stderr), "to stderr\n", "{action}");
    }
}

#[test]
fn options_after_the_program_are_its_own() {
    assert_eq!(Fixture::with("mirror").run("leaks ./mirror --json").exits(0).stdout, "[--json]");
}

#[test]
fn the_exit_status_passes_through() {
    let fixture = Fixture::with("mirror");
    for action in ACTIONS {
        for status in [0, 1, 42, 255] {
            fixture.run(&format!("{action} -- ./mirror exit {status}")).exits(status);
        }
    }
}

/// Rust's runtime ignores SIGPIPE, which the program must not inherit.
#[test]
fn death_by_a_signal_passes_through() {
    let fixture = Fixture::with("mirror");
    for action in ACTIONS {
        for signal in [Signal::SIGTERM, Signal::SIGKILL, Signal::SIGPIPE].map(|signal| signal as i32) {
            let ran = fixture.run(&format!("{action} -- ./mirror raise {signal}"));
            assert_eq!(ran.status.signal(), Some(signal), "{action}: {ran:#?}");
        }
    }
}

#[test]
fn an_ignored_signal_stays_ignored() {
    let fixture = Fixture::with("mirror");
    for action in ACTIONS {
        let script = format!("trap '' PIPE; exec \"$0\" {action} -- ./mirror raise {}", Signal::SIGPIPE as i32);
        finish(fixture.command("sh", "-c").arg(script).arg(fixture.gleaner("").get_program())).exits(0);
    }
}

#[test]
fn a_signal_sent_to_the_command_reaches_the_program() {
    let fixture = Fixture::with("mirror");
    for action in ACTIONS {
        for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGUSR1] {
            let mut command = fixture.gleaner(&format!("{action} -- ./mirror await"));
            let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
            BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
            kill(Pid::from_raw(child.id() as i32), signal).unwrap();
            assert_eq!(child.wait().unwrap().code(), Some(signal as i32), "{action}");
        }
    }
}

#[test]
fn libraries_that_were_preloaded_already_stay() {
    let fixture = Fixture::with("mirror");
    let ran = finish(fixture.gleaner("preload -- ./mirror getenv LD_PRELOAD").env("LD_PRELOAD", "libm.so.6"));
    assert!(ran.stdout.ends_with("libgleaner-malloc.so:libm.so.6"), "{ran:#?}");
}

//! `gleaner leaks` on a running server: signals, requests, workers, daemons and other users.

use std::fs;
use std::io::{Read, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixStream};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::Command;

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::geteuid;
use serde_json::{Value, json};

use crate::fixture::{Fixture, Ran, finish};
use crate::server::{Server, is_root, line_with};

const LEAKS_FOUND: i32 = 23;
const NOBODY: u32 = 65534;

/// The report must be of `requests`, once. A register may still hold the last block.
#[track_caller]
fn assert_reports(report: &str, requests: u64) {
    let totals =
        [requests, requests - 1].map(|blocks| format!("leaked {} bytes in {blocks} blocks directly", blocks * 100));
    assert!(totals.iter().any(|total| report.contains(total)) && report.contains(&line_with("the leak")), "{report}");
}

#[track_caller]
fn assert_died_with_a_report(ran: Ran, signal: Signal) {
    assert_eq!(ran.status.signal(), Some(signal as i32), "{ran:#?}");
    assert_reports(&ran.stderr, 100);
}

#[test]
fn a_fatal_signal_gets_a_report_whoever_it_is_sent_to() {
    let fixture = Fixture::with("server");
    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        for to_the_command in [false, true] {
            let mut server = Server::start(&fixture, "leaks -- ./server thread");
            kill(if to_the_command { server.command_pid() } else { server.pid }, signal).unwrap();
            assert_died_with_a_report(server.wait(), signal);
        }
    }
}

#[test]
fn a_signal_to_the_whole_group_gets_the_workers_report() {
    let fixture = Fixture::with("server");
    let mut server = Server::start(&fixture, "leaks -- ./server worker");
    killpg(server.command_pid(), Signal::SIGINT).unwrap();
    assert_died_with_a_report(server.wait(), Signal::SIGINT);
}

#[test]
fn a_worker_that_outlives_its_killed_parent_is_asked() {
    let fixture = Fixture::with("server");
    let mut server = Server::start(&fixture, "leaks -- ./server worker");
    kill(server.command_pid(), Signal::SIGTERM).unwrap();
    assert_died_with_a_report(server.wait(), Signal::SIGTERM);
}

#[test]
fn a_signal_that_interrupts_the_allocator_gets_a_report() {
    let fixture = Fixture::with("server");
    for _ in 0..5 {
        let mut server = Server::start(&fixture, "leaks -- ./server die churn");
        assert_reports(&fixture.run(&format!("leaks --pid {}", server.pid)).exits(LEAKS_FOUND).stdout, 100);
        server.signal(Signal::SIGTERM);
        assert_eq!(server.line(), "handled");
        assert_died_with_a_report(server.wait(), Signal::SIGTERM);
    }
}

#[test]
fn a_handler_that_ends_the_program_in_any_way_gets_one_report() {
    let fixture = Fixture::with("server");
    for habit in ["exit", "quit", "die"] {
        let mut server = Server::start(&fixture, &format!("leaks -- ./server {habit}"));
        server.signal(Signal::SIGTERM);
        let ran = server.wait();
        assert_eq!(ran.status.code(), (habit != "die").then_some(LEAKS_FOUND), "{ran:#?}");
        assert_eq!(ran.stderr.contains("_exit"), habit == "quit", "{ran:#?}");
        assert_reports(&ran.stderr, 100);
    }
}

#[test]
fn a_program_that_survives_a_signal_is_reported_as_it_ends() {
    let fixture = Fixture::with("server");
    for habits in ["survive", "survive vfork", "ignore"] {
        let mut server = Server::start(&fixture, &format!("leaks -- ./server {habits}"));
        for _ in 0..2 {
            server.signal(Signal::SIGTERM);
            assert!(habits == "ignore" || server.line() == "handled");
            server.serve_more();
        }
        assert_reports(&server.finish().exits(LEAKS_FOUND).stderr, 300);
    }
}

#[test]
fn a_handler_for_one_use_runs_once() {
    let fixture = Fixture::with("server");
    let mut server = Server::start(&fixture, "leaks -- ./server once");
    server.signal(Signal::SIGTERM);
    assert_eq!(server.line(), "handled");
    server.signal(Signal::SIGTERM);
    assert_died_with_a_report(server.wait(), Signal::SIGTERM);
}

#[test]
fn a_running_server_reports_on_demand_and_goes_on() {
    let fixture = Fixture::with("server");
    for habits in ["", "block thread", "cancel", "close", "worker"] {
        let mut server = Server::start(&fixture, &format!("leaks -- ./server {habits}"));
        assert_reports(&fixture.run(&format!("leaks --pid {}", server.pid)).exits(LEAKS_FOUND).stdout, 100);
        server.serve_more();
        assert_reports(&fixture.run(&format!("leaks --pid {}", server.command_pid())).exits(LEAKS_FOUND).stdout, 200);
        server.serve_more();
        assert_reports(&server.finish().exits(LEAKS_FOUND).stderr, 300);
    }
}

#[test]
fn a_request_for_a_process_that_is_not_watched_is_refused_and_costs_no_file() {
    let fixture = Fixture::new();
    fs::write(fixture.path("report"), "earlier").unwrap();
    fixture.run(&format!("leaks -o report --pid {}", std::process::id())).exits(125).says("not running under");
    fixture.run(&format!("profile -o new --pid {}", i32::MAX)).exits(125).says("no such process");
    assert_eq!(fs::read_to_string(fixture.path("report")).unwrap(), "earlier");
    assert!(!fixture.path("new").exists());
    for line in ["leaks --pid 0", "leaks --pid 1 -- true", "profile --pid 1 --all"] {
        fixture.run(line).exits(2);
    }
}

#[test]
fn a_worker_reports_after_changing_its_user_and_its_root() {
    if !is_root() {
        return;
    }
    let fixture = Fixture::with("server");
    for habits in ["setuid", "worker setuid", "worker thread chroot setuid close"] {
        let mut server = Server::start(&fixture, &format!("leaks -- ./server {habits}"));
        assert_reports(&fixture.run(&format!("leaks --pid {}", server.pid)).exits(LEAKS_FOUND).stdout, 100);
        assert_reports(&server.finish().exits(LEAKS_FOUND).stderr, 100);
    }
}

#[test]
fn a_daemon_is_waited_for_on_request_and_otherwise_named() {
    let fixture = Fixture::with("server");
    let mut server = Server::start(&fixture, "leaks --wait -- ./server daemon close");
    assert_reports(&fixture.run(&format!("leaks --pid {}", server.pid)).exits(LEAKS_FOUND).stdout, 100);
    kill(server.command_pid(), Signal::SIGTERM).unwrap();
    let ran = server.wait().exits(LEAKS_FOUND);
    assert!(!ran.stderr.contains("no leak check"), "{ran:#?}");
    assert_reports(&ran.stderr, 100);

    let mut server = Server::start(&fixture, "leaks --json -o report -- ./server daemon");
    server.wait().says("daemon").says("--wait");
    let report: Value = serde_json::from_slice(&fs::read(fixture.path("report")).unwrap()).unwrap();
    assert_eq!((&report["checked"], &report["unchecked"]), (&json!(false), &json!([server.pid.as_raw()])));
}

#[test]
fn another_user_gets_no_report() {
    if !is_root() {
        return;
    }
    let fixture = Fixture::with("server");
    let server = Server::start(&fixture, "leaks -- ./server setuid");
    // The prefix may lie where that user cannot reach it.
    let folder = tempfile::tempdir().unwrap();
    finish(Command::new("install").arg(fixture.gleaner("").get_program()).arg(folder.path())).exits(0);
    finish(Command::new("chmod").arg("755").arg(folder.path())).exits(0);
    let mut request = Command::new(folder.path().join("gleaner"));
    let ran = finish(request.args(["leaks", "--pid", &server.pid.to_string()]).uid(NOBODY).gid(NOBODY));
    assert_eq!(ran.exits(125).says("another user").stdout, "");
}

#[test]
fn a_report_without_the_secret_is_not_taken() {
    let fixture = Fixture::with("server");
    let mut server = Server::start(&fixture, "leaks -- ./server");
    let setting = server.setting();
    let [_, _, _, pid, nonce, secret, _] = setting.split(':').collect::<Vec<_>>()[..] else { panic!("{setting}") };
    let address = SocketAddr::from_abstract_name(format!("gleaner/{pid}/{nonce}")).unwrap();
    for (secret, is_taken) in [("1", false), (secret, true)] {
        let mut stream = UnixStream::connect_addr(&address).unwrap();
        writeln!(stream, "report {secret}").unwrap();
        assert_eq!(stream.read(&mut [0]).unwrap() == 1, is_taken);
    }
    server.finish().says(&format!("process {} did not finish its report", std::process::id()));
}

#[test]
fn a_process_tells_nothing_to_a_socket_of_the_wrong_user() {
    let fixture = Fixture::with("server");
    fixture.build("launcher", "");
    let mut server = Server::start(&fixture, "leaks -- ./server");
    let setting = server.setting().replace(&format!("Leaks:{}:", geteuid()), "Leaks:54321:");
    fixture.run(&format!("leaks -- ./launcher GC_WATCHER={setting} ./server")).says("Permission denied");
    assert_reports(&server.finish().stderr, 100);
}

#[test]
fn a_program_with_its_own_malloc_is_never_called_clean() {
    let fixture = Fixture::with("own_malloc");
    for action in ["leaks", "profile"] {
        fixture.run(&format!("{action} -- ./own_malloc")).exits(125).says("cannot serve").says("malloc of its own");
    }
    fixture.build("launcher", "");
    let ran = fixture.run("leaks --json -o - -- ./launcher ./own_malloc").exits(125).says("malloc of its own");
    assert_eq!(serde_json::from_str::<Value>(&ran.stdout).unwrap()["checked"], false);
}

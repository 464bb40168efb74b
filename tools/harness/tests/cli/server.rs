//! A server that keeps running under the command, for a test to signal and ask.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdout, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use wait_timeout::ChildExt;

use crate::fixture::{Fixture, Ran, source};

/// `server.c`, once it has served its first requests.
pub struct Server<'a> {
    fixture: &'a Fixture,
    command: Child,
    output: BufReader<ChildStdout>,
    /// The process that serves.
    pub pid: Pid,
}

impl<'a> Server<'a> {
    pub fn start(fixture: &'a Fixture, line: &str) -> Self {
        // A shell has its background jobs ignore SIGINT, and the tests may be one.
        let mut command = fixture.command("env", "--default-signal=INT");
        let gleaner = fixture.gleaner(line);
        command.arg(gleaner.get_program()).args(gleaner.get_args());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(File::create(fixture.path("stderr")).unwrap());
        let mut command = command.process_group(0).spawn().unwrap();
        let output = BufReader::new(command.stdout.take().unwrap());
        let mut server = Server { fixture, command, output, pid: Pid::from_raw(0) };
        server.pid = Pid::from_raw(server.line().parse().unwrap_or_else(|_| panic!("{}", server.stderr())));
        server
    }

    fn stderr(&self) -> String {
        fs::read_to_string(self.fixture.path("stderr")).unwrap()
    }

    /// The process of the `gleaner` command.
    pub fn command_pid(&self) -> Pid {
        Pid::from_raw(self.command.id() as i32)
    }

    /// The value of `GC_WATCHER` that the server was started with.
    pub fn setting(&self) -> String {
        let environment = fs::read(format!("/proc/{}/environ", self.pid)).unwrap();
        let environment = String::from_utf8_lossy(&environment);
        environment.split('\0').find_map(|entry| entry.strip_prefix("GC_WATCHER=")).unwrap().to_owned()
    }

    /// The next line that the server prints.
    pub fn line(&mut self) -> String {
        let mut line = String::new();
        self.output.read_line(&mut line).unwrap();
        line.trim_end().to_owned()
    }

    pub fn serve_more(&mut self) {
        self.command.stdin.as_mut().unwrap().write_all(b"+").unwrap();
        assert_eq!(self.line(), self.pid.to_string());
    }

    pub fn signal(&self, signal: Signal) {
        kill(self.pid, signal).unwrap();
    }

    /// Waits for the command to end, with the server's input still open.
    pub fn wait(&mut self) -> Ran {
        let input = self.command.stdin.take();
        let status = self.command.wait_timeout(Duration::from_secs(60)).unwrap().expect("it hung");
        self.command.stdin = input;
        Ran { status, stdout: String::new(), stderr: self.stderr() }
    }

    /// Has the server return from `main`.
    pub fn finish(&mut self) -> Ran {
        self.command.stdin = None;
        self.wait()
    }
}

impl Drop for Server<'_> {
    fn drop(&mut self) {
        if matches!(self.command.try_wait(), Ok(None)) {
            killpg(self.command_pid(), Signal::SIGKILL).unwrap();
            self.command.wait().unwrap();
        }
    }
}

/// `FILE:LINE` for the line of `server.c` that has this comment.
pub fn line_with(comment: &str) -> String {
    let text = fs::read_to_string(source("server")).unwrap();
    format!("server.c:{}", 1 + text.lines().position(|line| line.contains(&format!("/* {comment} */"))).unwrap())
}

/// Whether this process may change its user and its root. Otherwise the test is skipped.
pub fn is_root() -> bool {
    let is_root = nix::unistd::geteuid().is_root();
    if !is_root {
        eprintln!("skipped: this needs root");
    }
    is_root
}

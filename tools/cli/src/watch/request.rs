//! `--pid`: asking the command that a running process was started by.

use std::fs;
use std::io::{BufReader, Write};
use std::iter::successors;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixStream};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};

use super::inbox::Findings;
use super::server::{Answer, name_prefix};
use super::{Detail, family, own_malloc};

/// The dumps of `pid` and the processes below it, and how they were recorded.
pub fn request(pid: i32) -> Result<(Detail, Findings)> {
    ask(pid).with_context(|| format!("cannot get a report from process {pid}"))
}

fn ask(pid: i32) -> Result<(Detail, Findings)> {
    ensure!(family::parent(pid).is_some(), "there is no such process");
    let mut stream = connect(pid)?;
    writeln!(stream, "request {pid}")?;
    let answer = serde_json::from_reader(BufReader::new(stream));
    let (detail, mut findings) = match answer.context("its gleaner command has ended, or is of another version")? {
        Answer::Found(detail, findings) => (detail, findings),
        Answer::Refused(reason) => bail!(reason),
    };
    let is_silent = !findings.unchecked.is_empty();
    for pid in &findings.unchecked {
        eprintln!("gleaner: process {pid} did not answer, and is left out");
    }
    own_malloc::disown(&mut findings);
    ensure!(
        !findings.dumps.is_empty(),
        if is_silent {
            "it may be stopped, or unable to make a connection"
        } else {
            "nothing in it allocates from Gleaner"
        }
    );
    Ok((detail, findings))
}

/// Connects to the nearest `gleaner` among the process and its ancestors.
fn connect(pid: i32) -> Result<UnixStream> {
    let sockets = fs::read("/proc/net/unix").context("cannot list sockets")?;
    let sockets = String::from_utf8_lossy(&sockets);
    let names = || sockets.lines().filter_map(|line| Some(line.split_once(" @")?.1));
    for ancestor in successors(Some(pid), |&pid| family::parent(pid)) {
        for name in names().filter(|name| name.starts_with(&name_prefix(ancestor))) {
            // Anyone can make a socket with such a name, but the kernel knows whose it is.
            if let Ok(stream) = SocketAddr::from_abstract_name(name).and_then(|it| UnixStream::connect_addr(&it))
                && getsockopt(&stream, PeerCredentials)?.pid() == ancestor
            {
                return Ok(stream);
            }
        }
    }
    bail!("it is not running under `gleaner leaks` or `gleaner profile` (a daemon needs their --wait)")
}

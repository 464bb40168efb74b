//! The socket on which the command hears from its program's processes, and from `--pid`.
//!
//! The socket has an abstract name, which any user can see and connect to. A process of the
//! program's must know the secret that is in its environment. A request must come from our own
//! user, or from root. `src/inspect/watcher` in the library is the other end.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IoSlice, Read, Write};
use std::os::fd::AsRawFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::sync::Arc;
use std::time::Duration;
use std::{process, thread};

use anyhow::{Context, Result};
use nix::sys::socket::{ControlMessage, MsgFlags, getsockopt, sendmsg, sockopt::PeerCredentials};
use nix::unistd::geteuid;
use serde::{Deserialize, Serialize};

use super::inbox::{Findings, Inbox};
use super::{Detail, Heap, family};

/// The answer to `request PID`.
#[derive(Deserialize, Serialize)]
pub enum Answer {
    Found(Detail, Findings),
    Refused(String),
}

pub struct Server {
    pub inbox: Inbox,
    listener: UnixListener,
    detail: Detail,
    nonce: u64,
    secret: u128,
    token: u32,
}

/// How the names of a command's sockets begin.
pub fn name_prefix(pid: i32) -> String {
    format!("gleaner/{pid}/")
}

fn random<const BYTES: usize>() -> Result<[u8; BYTES]> {
    let mut bytes = [0; BYTES];
    getrandom::fill(&mut bytes).map_err(|error| anyhow::anyhow!("cannot make a secret: {error}"))?;
    Ok(bytes)
}

impl Server {
    pub fn bind(detail: Detail) -> Result<Arc<Server>> {
        let nonce = u64::from_ne_bytes(random()?);
        let address = SocketAddr::from_abstract_name(format!("{}{nonce}", name_prefix(process::id() as i32)))?;
        let listener = UnixListener::bind_addr(&address).context("cannot listen for reports")?;
        let secret = u128::from_ne_bytes(random()?);
        let token = u32::from_ne_bytes(random()?);
        Ok(Arc::new(Server { inbox: Inbox::default(), listener, detail, nonce, secret, token }))
    }

    /// The value of `GC_WATCHER`, which tells the library what to record and how to reach us.
    pub fn setting(&self, heap: Heap) -> String {
        let Server { detail, nonce, secret, token, .. } = self;
        format!("{heap:?}:{detail:?}:{}:{}:{nonce}:{secret}:{token}", geteuid(), process::id())
    }

    /// Serves in the background until the command ends.
    pub fn start(self: &Arc<Self>) -> io::Result<()> {
        const REST: Duration = Duration::from_millis(10);
        let server = Arc::clone(self);
        thread::Builder::new().spawn(move || {
            for stream in server.listener.incoming() {
                let server = Arc::clone(&server);
                // A connection that fails is for the other end to report.
                let served = stream.and_then(|stream| thread::Builder::new().spawn(move || server.serve(&stream)));
                if served.is_err() {
                    thread::sleep(REST);
                }
            }
        })?;
        Ok(())
    }

    /// Asks `pid` and the processes below it for their dumps.
    pub fn ask_family(&self, pid: i32) -> Findings {
        self.inbox.ask(&listeners(pid), self.token)
    }

    fn serve(&self, stream: &UnixStream) -> Result<()> {
        const LONGEST_GREETING: u64 = 100;
        const PATIENCE: Duration = Duration::from_secs(10);
        let peer = getsockopt(stream, PeerCredentials)?;
        let mut reader = BufReader::new(stream);
        let mut greeting = String::new();
        stream.set_read_timeout(Some(PATIENCE))?;
        reader.by_ref().take(LONGEST_GREETING).read_line(&mut greeting)?;
        match greeting.trim_end().split_once(' ').context("no greeting")? {
            (wish @ ("report" | "report-with-proc"), secret) if secret.parse() == Ok(self.secret) => {
                // A large heap takes long to search.
                stream.set_read_timeout(None)?;
                self.inbox.receive(peer.pid(), || {
                    let proc = if wish == "report" { None } else { File::open("/proc").ok() };
                    go_ahead(stream, proc).ok()?;
                    let mut line = Vec::new();
                    reader.read_until(b'\n', &mut line).ok()?;
                    serde_json::from_slice(&line).ok()
                });
            }
            ("request", pid) => {
                let answer = self.answer(peer.uid(), pid.parse()?);
                reader.into_inner().write_all(&serde_json::to_vec(&answer)?)?;
            }
            _ => {}
        }
        Ok(())
    }

    fn answer(&self, user: u32, pid: i32) -> Answer {
        if user != geteuid().as_raw() && user != 0 {
            Answer::Refused("it belongs to another user".into())
        } else if !family::with_descendants(process::id() as i32).contains(&pid) {
            Answer::Refused("it is not running under this command".into())
        } else {
            Answer::Found(self.detail, self.ask_family(pid))
        }
    }
}

/// Those of `pid` and its descendants that have the library, apart from this command.
pub fn listeners(pid: i32) -> Vec<i32> {
    let mut pids = family::with_descendants(pid);
    pids.retain(|&pid| pid != process::id() as i32 && family::takes_requests(pid));
    pids
}

/// Lets the process begin, and lends it `/proc` if it has changed its root.
fn go_ahead(stream: &UnixStream, proc: Option<File>) -> nix::Result<usize> {
    let descriptors: Vec<_> = proc.iter().map(File::as_raw_fd).collect();
    let control: &[_] = if proc.is_some() { &[ControlMessage::ScmRights(&descriptors)] } else { &[] };
    sendmsg::<()>(stream.as_raw_fd(), &[IoSlice::new(b"\n")], control, MsgFlags::MSG_NOSIGNAL, None)
}

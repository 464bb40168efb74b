//! The dumps that have come in, and waiting for those that are on their way.

use std::collections::HashMap;
use std::sync::{Condvar, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::dump::{Dump, Occasion};
use super::family;

/// How long a process may take to begin its answer.
const PATIENCE: Duration = Duration::from_secs(10);
/// How often to see whether one that has not answered is still there.
const POLL: Duration = Duration::from_millis(20);

/// What some processes had to tell.
#[derive(Default, Deserialize, Serialize)]
pub struct Findings {
    pub dumps: Vec<Dump>,
    /// Those whose check failed or did not begin.
    pub unchecked: Vec<i32>,
}

#[derive(Default)]
struct State {
    /// The last word of each process that has ended or been told to.
    last_words: Findings,
    /// The processes that are sending.
    senders: Vec<i32>,
    /// The processes that have been asked, and the dump, or the failure, of each that has sent since.
    answers: HashMap<i32, Option<Option<Dump>>>,
}

#[derive(Default)]
pub struct Inbox {
    state: Mutex<State>,
    changed: Condvar,
    /// Held for the whole of a round of requests.
    asking: Mutex<()>,
}

impl Inbox {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("no holder panics")
    }

    /// Takes in what `read` gets from a process.
    pub fn receive(&self, pid: i32, read: impl FnOnce() -> Option<Dump>) {
        self.state().senders.push(pid);
        let dump = read().map(|dump| Dump { pid, ..dump });
        let mut state = self.state();
        if let Some(index) = state.senders.iter().position(|&sender| sender == pid) {
            state.senders.swap_remove(index);
        }
        if let Some(answer) = state.answers.get_mut(&pid) {
            *answer = Some(dump.clone());
        }
        let last_words = &mut state.last_words;
        last_words.unchecked.retain(|&other| other != pid);
        match dump {
            Some(dump) if dump.occasion == Occasion::Request => {}
            Some(dump) => {
                // An earlier dump at exit is from another process that had the same id.
                last_words.dumps.retain(|other| other.pid != pid || other.occasion == Occasion::Exit);
                last_words.dumps.push(dump);
            }
            None => last_words.unchecked.push(pid),
        }
        self.changed.notify_all();
    }

    /// Asks each of the processes for a dump. One that ends without sending any is left out.
    pub fn ask(&self, pids: &[i32], token: u32) -> Findings {
        let _one_round_at_a_time = self.asking.lock();
        self.state().answers = pids.iter().map(|&pid| (pid, None)).collect();
        for &pid in pids {
            family::send_request(pid, token);
        }
        let deadline = Instant::now() + PATIENCE;
        let mut findings = Findings::default();
        let mut state = self.state();
        for &pid in pids {
            let may_yet_begin = || Instant::now() < deadline && family::takes_requests(pid);
            while state.answers[&pid].is_none() && (state.senders.contains(&pid) || may_yet_begin()) {
                state = self.changed.wait_timeout(state, POLL).expect("no holder panics").0;
            }
            match state.answers.remove(&pid).flatten() {
                Some(Some(dump)) => findings.dumps.push(dump),
                None if !family::takes_requests(pid) => {}
                _ => findings.unchecked.push(pid),
            }
        }
        findings
    }

    /// The last words so far, once those that are on their way have arrived.
    pub fn close(&self) -> Findings {
        let state = self.changed.wait_while(self.state(), |state| !state.senders.is_empty());
        std::mem::take(&mut state.expect("no holder panics").last_words)
    }
}

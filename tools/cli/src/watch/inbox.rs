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
    /// For each process, by its id and time of birth: the turn of its last word, and where that is in `last_words`.
    latest: HashMap<(i32, Option<u64>), (u64, usize)>,
    /// How many dumps have been begun.
    turns: u64,
    /// The processes that are sending.
    senders: Vec<i32>,
    /// The processes that have been asked, and the dump, or the failure, of each that has sent since.
    answers: HashMap<i32, Option<Option<Dump>>>,
}

impl State {
    fn begin(&mut self, pid: i32) -> u64 {
        self.senders.push(pid);
        self.turns += 1;
        self.turns
    }

    /// Keeps the dump that a process began last. That need not be the last to be read.
    fn keep(&mut self, dump: Dump, birth: Option<u64>, turn: u64) {
        let dumps = &mut self.last_words.dumps;
        let (latest_turn, index) = self.latest.entry((dump.pid, birth)).or_insert((turn, dumps.len()));
        if *index >= dumps.len() {
            dumps.push(dump);
        } else if turn > *latest_turn {
            *latest_turn = turn;
            dumps[*index] = dump;
        }
    }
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
        let birth = family::birth(pid);
        let turn = self.state().begin(pid);
        let dump = read().map(|dump| Dump { pid, ..dump });
        let mut state = self.state();
        if let Some(index) = state.senders.iter().position(|&sender| sender == pid) {
            state.senders.swap_remove(index);
        }
        if let Some(answer) = state.answers.get_mut(&pid) {
            *answer = Some(dump.clone());
        }
        state.last_words.unchecked.retain(|&other| other != pid);
        match dump {
            Some(dump) if dump.occasion == Occasion::Request => {}
            Some(dump) => state.keep(dump, birth, turn),
            None => state.last_words.unchecked.push(pid),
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dump_that_is_read_late_does_not_replace_or_join_a_later_one() {
        let dump = |occasion: &str| {
            serde_json::from_str(&format!(r#"{{"occasion":"{occasion}","is_malloc":true,"modules":[],"sites":[]}}"#))
                .ok()
        };
        let inbox = Inbox::default();
        inbox.receive(1, || {
            inbox.receive(1, || dump("exit"));
            dump("signal")
        });
        let dumps = inbox.close().dumps;
        assert!(dumps.len() == 1 && dumps[0].occasion == Occasion::Exit);
    }
}

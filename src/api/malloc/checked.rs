//! What check mode adds to recording: telling the dry run of each block's use, and passing on its findings.

use super::mode::{MODE, Mode};
use crate::collect::ending::free::owned_object;
use crate::collect::is_locked_by_caller;
use crate::inspect::dry_run::{self, Sign};
use crate::inspect::watcher;
use crate::os::{keeping_errno, process};

/// Call once the watcher, if there is one, is served. May call `malloc`.
pub fn follow_process() {
    extern "C" fn nothing() {}
    extern "C" fn in_child() {
        dry_run::start_afresh();
    }
    extern "C" fn at_exit() {
        // A signal handler may call `exit` in the middle of `malloc`.
        if !is_locked_by_caller() {
            dry_run::take_last_look();
            announce();
        }
    }
    process::at_fork(nothing, nothing, in_child);
    if !watcher::is_served() {
        process::after_destructors(at_exit);
    }
}

/// The program is about to free or resize what it says is a block.
pub fn note_use(pointer: usize, sign: Sign) {
    if let Ok(block) = owned_object(pointer)
        && keeping_errno(|| dry_run::note_use(block, sign))
    {
        announce();
    }
}

/// Reports new findings now, since the process may crash or end by `_exit`.
pub fn announce() {
    if MODE.get() != Mode::Check {
        return;
    }
    keeping_errno(|| {
        let news = dry_run::take_news();
        if news.is_empty() {
            return;
        }
        if !watcher::is_served() {
            dry_run::print(news);
        } else if news.start.checked_ilog2() != news.end.checked_ilog2() {
            // Each report repeats the earlier findings, so there is one only when their number has doubled.
            watcher::report_findings();
        }
    });
}

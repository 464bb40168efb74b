//! What `malloc` and `free` do, as `GC_MALLOC_MODE` says.

use std::sync::OnceLock;

use crate::api::libgc::state::knobs;
use crate::api::settings::{Syntax, destination, one_of, read, text};
use crate::api::variable::Variable;
use crate::api::watch;
use crate::collect::options::options;
use crate::inspect::recording::{Allocator, Detail, Recorder};
use crate::inspect::{Destination, dry_run};
use crate::os::print::report;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Collect,
    Leaks,
    Check,
    IgnoreFree,
}

impl Mode {
    /// Whether each block is labelled with its stack.
    pub fn records(self) -> bool {
        matches!(self, Mode::Leaks | Mode::Check)
    }
}

pub static MODE: Variable<Mode> = Variable::new(Mode::Collect);
/// Whether a block may be handed out with no more than a pop or a bump.
pub static IS_PLAIN: Variable<bool> = Variable::new(false);
/// Where leaks mode writes its report, if not to standard error.
pub static LEAK_DIRECTORY: OnceLock<Option<Destination>> = OnceLock::new();

pub fn read_settings() {
    const MODES: &[(&str, Mode)] = &[
        ("collect", Mode::Collect),
        ("ignore-free", Mode::IgnoreFree),
        ("check", Mode::Check),
        ("leaks", Mode::Leaks),
    ];
    let mode = read("GC_MALLOC_MODE", Syntax(|text| one_of(text, MODES), "collect, ignore-free, check or leaks"));
    // Whoever mistyped it may have meant a mode that is safe for any program.
    if mode.is_none() && text("GC_MALLOC_MODE").is_some() {
        report!("nothing will be reclaimed, or checked for leaks");
        knobs::disable_collection();
    }
    MODE.set(mode.unwrap_or(Mode::Collect));
    // The second trace would follow stale words in a reused block that the first rightly skipped.
    IS_PLAIN.set(!MODE.get().records() && !options().verifies);
    if MODE.get() == Mode::Leaks {
        let detail = watch::watcher(Allocator::Malloc).map_or(Detail::Leaks, |watcher| watcher.detail);
        Recorder::start(detail, Allocator::Malloc);
        LEAK_DIRECTORY.get_or_init(|| destination("GC_LEAK_DIR"));
        knobs::disable_collection();
    } else if MODE.get() == Mode::Check {
        Recorder::start(Detail::Leaks, Allocator::Malloc);
        dry_run::start();
    }
}

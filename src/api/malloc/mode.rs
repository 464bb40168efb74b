//! What `malloc` and `free` do, as `GC_MALLOC_MODE` says.

use std::sync::OnceLock;

use crate::api::libgc::state::knobs;
use crate::api::settings::{Syntax, destination, one_of, read, text};
use crate::api::variable::Variable;
use crate::collect::options::options;
use crate::inspect::Destination;
use crate::inspect::leaks::Recorder;
use crate::os::print::{fatal, report};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Collect,
    IgnoreFree,
    Leaks,
}

/// What leaks mode keeps until its report.
pub struct LeakCheck {
    pub recorder: Recorder,
    pub directory: Option<Destination>,
}

pub static MODE: Variable<Mode> = Variable::new(Mode::Collect);
/// Whether a block may be handed out with no more than a pop or a bump.
pub static IS_PLAIN: Variable<bool> = Variable::new(false);
pub static LEAK_CHECK: OnceLock<LeakCheck> = OnceLock::new();

pub fn read_settings() {
    const MODES: &[(&str, Mode)] =
        &[("collect", Mode::Collect), ("ignore-free", Mode::IgnoreFree), ("leaks", Mode::Leaks)];
    let mode = read("GC_MALLOC_MODE", Syntax(|text| one_of(text, MODES), "collect, ignore-free or leaks"));
    // Whoever mistyped it may have meant a mode that is safe for any program.
    if mode.is_none() && text("GC_MALLOC_MODE").is_some() {
        report!("nothing will be reclaimed, or checked for leaks");
        knobs::disable_collection();
    }
    MODE.set(mode.unwrap_or(Mode::Collect));
    // The second trace would follow stale words in a reused block that the first rightly skipped.
    IS_PLAIN.set(MODE.get() != Mode::Leaks && !options().verifies);
    if MODE.get() == Mode::Leaks {
        let Some(recorder) = Recorder::new() else { fatal!("no memory for recording stacks") };
        LEAK_CHECK.get_or_init(|| LeakCheck { recorder, directory: destination("GC_LEAK_DIR") });
        knobs::disable_collection();
    }
}

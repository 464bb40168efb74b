//! What to call roots and objects.

use core::fmt::{self, Display};

use super::graph::{Graph, Root};
use crate::heap::Object;
use crate::inspect::symbols::{Location, Symbols};
use crate::os::print::Printable;
use crate::os::procfs;
use crate::roots::Source;

/// An object's type or kind, and its size.
pub struct Class(pub Object);

impl Display for Class {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} ({} bytes)", Printable(self.0.label()), self.0.block.size())
    }
}

pub struct Origin(pub Source);

impl Display for Origin {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, thread) = match self.0 {
            Source::Data => ("static data", None),
            Source::Stack(tid) => ("the stack", Some(tid)),
            Source::ThreadLocal(tid) => ("thread-local storage", Some(tid)),
            Source::Range => ("a registered range", None),
            Source::Coroutine => ("a registered stack", None),
            Source::Mapping => ("mapped memory", None),
            Source::Tracer => ("a root tracer", None),
            Source::Uncollectable => ("an uncollectable object", None),
            Source::Counted => ("a reference count", None),
            Source::Finalizer => ("a finalizer or destructor", None),
        };
        out.write_str(name)?;
        let Some(tid) = thread else { return Ok(()) };
        write!(out, " of thread {tid}")?;
        match procfs::thread_name(tid).as_c_str().to_bytes() {
            b"" => Ok(()),
            name => write!(out, " ({})", Printable(name)),
        }
    }
}

/// The variable that a root is in, if it is static or thread-local.
pub fn variable<'a>(graph: &Graph<'_>, root: Root, symbols: &'a mut Symbols) -> Option<Location<'a>> {
    match root.source {
        Source::Data | Source::Range => symbols.describe(root.edge.slot),
        Source::ThreadLocal(tid) => {
            let owner = graph.collector.threads.iter().find(|thread| thread.is_present() && thread.tid.get() == tid)?;
            symbols.describe_thread_local(owner.pointer.get(), root.edge.slot)
        }
        _ => None,
    }
}

/// How many of the innermost `frames` are Gleaner's. Where it is linked into the program, only their names tell.
pub fn own_frames(frames: &[usize], symbols: &mut Symbols) -> usize {
    // Rust mangles the name of a crate with its length in front.
    let is_own =
        |name: &[u8]| name.starts_with(b"GC_") || name.windows(8).any(|part| matches!(part, b"7gleaner" | b"gleaner."));
    let mut has_own_name = |&frame: &usize| {
        symbols.describe(frame).and_then(|found| found.symbol).is_some_and(|symbol| is_own(symbol.name))
    };
    frames.iter().take_while(|frame| has_own_name(frame)).count()
}

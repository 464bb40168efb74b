//! The JSON that a process sends to the command. `tools/cli/src/watch/dump.rs` reads it.

use core::fmt::{self, Display};

use super::Occasion;
use crate::containers::Buffer;
use crate::inspect::dry_run::{self, Verdict};
use crate::inspect::graph::Graph;
use crate::inspect::holders::Holding;
use crate::inspect::names::{Origin, variable};
use crate::inspect::output::{Bytes, Output, Quoted, comma};
use crate::inspect::recording::{Allocator, Amount, Place, Recorder, Stacks};
use crate::inspect::sites::Sites;
use crate::inspect::symbols::Symbols;
use crate::os::Errno;
use crate::os::print::Printable;
use crate::roots::Source;

struct Json<T>(T);

impl Display for Json<Amount> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, r#"{{"bytes":{},"blocks":{}}}"#, self.0.whole_bytes(), self.0.whole_objects())
    }
}

impl Display for Json<Place<'_>> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.index {
            Some(index) => write!(out, r#"{{"module":{index},"offset":{}}}"#, self.0.offset),
            None => write!(out, r#"{{"offset":{}}}"#, self.0.offset),
        }
    }
}

pub fn describe(graph: &Graph<'_>, recorder: &Recorder, occasion: Occasion) -> Result<Buffer<u8>, Errno> {
    let stacks = recorder.placed_stacks()?;
    let Sites { sites, holdings } = Sites::find(graph, recorder, &stacks)?;
    let occasion = match occasion {
        Occasion::Exit => "exit",
        Occasion::Signal => "signal",
        Occasion::Request => "request",
        Occasion::Finding => "finding",
    };
    let is_malloc = recorder.allocator == Allocator::Malloc;
    let mut out = Output::in_memory();
    write!(out, r#"{{"occasion":"{occasion}","is_malloc":{is_malloc},"modules":["#);
    for (index, path) in stacks.places.modules().enumerate() {
        write!(out, "{}{}", comma(index), Quoted(Bytes(path)));
    }
    write!(out, r#"],"sites":["#);
    let mut symbols = Symbols::default();
    for (index, site) in sites.iter().enumerate() {
        write!(out, r#"{}{{"allocated":{},"#, comma(index), Json(stacks.allocated(site.stack)));
        write!(out, r#""direct":{},"#, Json(site.direct));
        write!(out, r#""indirect":{},"#, Json(site.indirect));
        write_frames(&mut out, &stacks, site.stack);
        write!(out, r#","holders":["#);
        let first = holdings.partition_point(|holding| holding.stack < site.stack);
        for (index, holding) in holdings[first..].iter().take_while(|holding| holding.stack == site.stack).enumerate() {
            write!(out, "{}", comma(index));
            write_holder(&mut out, graph, &stacks, holding, &mut symbols);
        }
        write!(out, "]}}");
    }
    write!(out, "]");
    if dry_run::is_on() {
        dry_run::with_verdict(|verdict| write_verdict(&mut out, &stacks, verdict));
    }
    writeln!(out, "}}");
    out.into_rest()
}

fn write_frames(out: &mut Output, stacks: &Stacks, stack: u32) {
    write!(out, r#""frames":["#);
    for (index, place) in stacks.places(stack).enumerate() {
        write!(out, "{}{}", comma(index), Json(place));
    }
    write!(out, "]");
}

fn write_verdict(out: &mut Output, stacks: &Stacks, verdict: &Verdict) {
    let Verdict { collections, is_whole, .. } = verdict;
    write!(out, r#","dry_run":{{"collections":{collections},"is_whole":{is_whole},"findings":["#);
    for (index, finding) in verdict.findings.iter().enumerate() {
        write!(out, r#"{}{{"sign":"{}","amount":{},"#, comma(index), finding.sign.words(), Json(finding.amount));
        write_frames(out, stacks, finding.stack);
        write!(out, "}}");
    }
    write!(out, "]}}");
}

/// The command names a static variable, since it can read files that this process may not.
fn write_holder(out: &mut Output, graph: &Graph<'_>, stacks: &Stacks, holding: &Holding, symbols: &mut Symbols) {
    let Holding { root, amount, .. } = *holding;
    write!(out, r#"{{"amount":{},"origin":{}"#, Json(amount), Quoted(Origin(root.source)));
    if matches!(root.source, Source::Data | Source::Range) {
        write!(out, r#","place":{}"#, Json(stacks.places.find_current(root.edge.slot)));
    } else if let Some(symbol) = variable(graph, root, symbols).and_then(|location| location.symbol) {
        write!(out, r#","name":{}"#, Quoted(Printable(symbol.name)));
    }
    write!(out, "}}");
}

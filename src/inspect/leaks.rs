//! The leak report of a process that runs without the `gleaner` command: text on standard error, or a file of JSON.

use core::fmt::{self, Display, Write};

use super::Destination;
use super::caller::Caller;
use super::graph::with_graph;
use super::output::{Bytes, Output, Quoted, comma};
use super::recording::{Amount, Place, Recorder, Stacks};
use super::sites::{Site, Sites};
use super::symbols::Symbols;
use crate::os::file::File;
use crate::os::print::{Printable, report};
use crate::os::process;

/// Reports on stderr, or else as `PID.json` in `directory`.
pub fn check(recorder: &Recorder, directory: Option<Destination>, caller: &Caller) {
    let outcome = with_graph(caller, |graph| {
        let stacks = recorder.placed_stacks()?;
        let sites = Sites::find(graph, recorder, &stacks)?.sites;
        match directory {
            Some(directory) => dump(&sites, &stacks, directory),
            None => print(&sites, &stacks),
        }
        Ok(())
    });
    if let Err(error) = outcome {
        report!("cannot check for leaks: {}", error.desc());
    }
}

impl Display for Amount {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let blocks = self.whole_objects();
        write!(out, "{} bytes in {blocks} block{}", self.whole_bytes(), if blocks == 1 { "" } else { "s" })
    }
}

fn print(sites: &[Site], stacks: &Stacks) {
    let mut symbols = Symbols::default();
    let mut total = Amount::default();
    for &Site { stack, direct, indirect, .. } in sites {
        if indirect.is_nothing() {
            report!("direct leak of {direct}, allocated at:");
        } else if direct.is_nothing() {
            report!("indirect leak of {indirect}, allocated at:");
        } else {
            report!("direct leak of {direct} and indirect leak of {indirect}, allocated at:");
        }
        for place in stacks.places(stack) {
            report!("    {}", place.locate(&mut symbols));
        }
        total += direct;
        total += indirect;
    }
    if !total.is_nothing() {
        report!("process {} leaked {total}", process::pid());
    }
}

fn dump(sites: &[Site], stacks: &Stacks, directory: Destination) {
    let mut path = directory.path();
    // Writing to a `Text` cannot fail.
    let _ = write!(path, "/{}.json", process::pid());
    let written = File::create(path.as_c_str()).and_then(|file| {
        let mut out = Output::new(file.descriptor());
        write_json(&mut out, sites, stacks);
        out.finish()
    });
    if let Err(error) = written {
        report!("cannot write the leak report {}: {}", Printable(path.as_c_str().to_bytes()), error.desc());
    }
}

fn write_json(out: &mut Output, sites: &[Site], stacks: &Stacks) {
    let program = Quoted(Bytes(stacks.places.modules().next().unwrap_or_default()));
    write!(out, r#"{{"pid":{},"program":{program},"leaks":["#, process::pid());
    for (index, Site { stack, direct, indirect, .. }) in sites.iter().enumerate() {
        write!(out, "{}\n{{", comma(index));
        write!(out, r#""direct_bytes":{},"direct_blocks":{},"#, direct.whole_bytes(), direct.whole_objects());
        write!(
            out,
            r#""indirect_bytes":{},"indirect_blocks":{},"frames":["#,
            indirect.whole_bytes(),
            indirect.whole_objects()
        );
        for (index, Place { module, offset, .. }) in stacks.places(*stack).enumerate() {
            write!(out, r#"{}{{"module":{},"offset":{offset}}}"#, comma(index), Quoted(Bytes(module)));
        }
        write!(out, "]}}");
    }
    writeln!(out, "]}}");
}

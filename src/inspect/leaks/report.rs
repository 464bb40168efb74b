//! Leaks as text for a person, or as JSON for `gleaner leaks`, which adds files and lines.

use core::fmt::{self, Display, Write};

use super::places::Place;
use super::stacks::Stacks;
use super::{Amount, Site};
use crate::inspect::Destination;
use crate::inspect::output::{Output, Quoted, comma};
use crate::inspect::symbols::{Location, Module, Path, Symbols};
use crate::os::file::File;
use crate::os::print::{Printable, report};
use crate::os::process;

impl Display for Amount {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} bytes in {} block{}", self.bytes, self.blocks, if self.blocks == 1 { "" } else { "s" })
    }
}

pub fn print(sites: &[Site], stacks: &Stacks) {
    let mut symbols = Symbols::default();
    for Site { stack, direct, indirect } in sites {
        match (direct.blocks, indirect.blocks) {
            (_, 0) => report!("direct leak of {direct}, allocated at:"),
            (0, _) => report!("indirect leak of {indirect}, allocated at:"),
            _ => report!("direct leak of {direct} and indirect leak of {indirect}, allocated at:"),
        }
        for Place { address, module, offset } in stacks.places(*stack) {
            let if_still_loaded = symbols.describe(address).filter(|now| (now.module, now.offset) == (module, offset));
            report!("    {}", if_still_loaded.unwrap_or(Location { module, offset, symbol: None }));
        }
    }
    let add = |sum: Amount, more: Amount| Amount { bytes: sum.bytes + more.bytes, blocks: sum.blocks + more.blocks };
    if let Some(total) = sites.iter().flat_map(|site| [site.direct, site.indirect]).reduce(add) {
        report!("process {} leaked {total}", process::pid());
    }
}

/// A path need not be UTF-8, so each of its bytes becomes a character.
struct Bytes<'a>(&'a [u8]);

impl Display for Bytes<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|&byte| out.write_char(byte.into()))
    }
}

pub fn dump(sites: &[Site], stacks: &Stacks, directory: Destination) {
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
    let program = Module::find_map(Some).and_then(Path::of);
    let program = Quoted(Bytes(program.as_ref().map_or(b"", |path| path.as_c_str().to_bytes())));
    write!(out, r#"{{"pid":{},"program":{program},"leaks":["#, process::pid());
    for (index, Site { stack, direct, indirect }) in sites.iter().enumerate() {
        write!(out, "{}\n{{", comma(index));
        write!(out, r#""direct_bytes":{},"direct_blocks":{},"#, direct.bytes, direct.blocks);
        write!(out, r#""indirect_bytes":{},"indirect_blocks":{},"frames":["#, indirect.bytes, indirect.blocks);
        for (index, Place { module, offset, .. }) in stacks.places(*stack).enumerate() {
            write!(out, r#"{}{{"module":{},"offset":{offset}}}"#, comma(index), Quoted(Bytes(module)));
        }
        write!(out, "]}}");
    }
    writeln!(out, "]}}");
}

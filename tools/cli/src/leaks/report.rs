//! The leaks of all processes, in order, as text or JSON.

use super::dump::{Dump, Site};
use super::suppression::Suppression;
use super::symbolizer::{Frame, Symbolizer};
use crate::install;
use serde::Serialize;
use std::cmp::Reverse;
use std::fmt;
use std::io::{self, Write};

#[derive(Default, Serialize)]
pub struct Report {
    /// Whether the program itself was checked, whatever became of its children.
    checked: bool,
    direct: Amount,
    indirect: Amount,
    suppressed: Amount,
    leaks: Vec<Leak>,
}

#[derive(Serialize)]
struct Leak {
    kind: Kind,
    #[serde(flatten)]
    amount: Amount,
    pid: u32,
    program: String,
    frames: Vec<Frame>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Direct,
    Indirect,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
struct Amount {
    bytes: u64,
    blocks: u64,
}

impl fmt::Display for Amount {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { bytes, blocks } = *self;
        let s = |count| if count == 1 { "" } else { "s" };
        write!(out, "{bytes} byte{} in {blocks} block{}", s(bytes), s(blocks))
    }
}

impl Report {
    pub fn new(dumps: &[Dump], checked: bool, suppressions: &[Suppression]) -> Self {
        let mut report = Self { checked, ..Self::default() };
        let mut symbolizer = Symbolizer::default();
        for dump in dumps {
            for site in &dump.leaks {
                // The library's frames, such as the start of a thread, are not the program's.
                let frames: Vec<_> = (site.frames.iter())
                    .filter(|address| !address.module.ends_with(install::MALLOC))
                    .flat_map(|address| symbolizer.frames(address))
                    .collect();
                let applies = |rule: &Suppression| frames.iter().any(|it| rule.matches(it));
                report.add(dump, site, &frames, suppressions.iter().any(applies));
            }
        }
        report.leaks.sort_by_key(|it| (it.kind, Reverse(it.amount)));
        report
    }

    fn add(&mut self, dump: &Dump, site: &Site, frames: &[Frame], suppressed: bool) {
        for (kind, bytes, blocks) in [
            (Kind::Direct, site.direct_bytes, site.direct_blocks),
            (Kind::Indirect, site.indirect_bytes, site.indirect_blocks),
        ] {
            let total = match kind {
                _ if suppressed => &mut self.suppressed,
                Kind::Direct => &mut self.direct,
                Kind::Indirect => &mut self.indirect,
            };
            total.bytes += bytes;
            total.blocks += blocks;
            if blocks > 0 && !suppressed {
                self.leaks.push(Leak {
                    kind,
                    amount: Amount { bytes, blocks },
                    pid: dump.pid,
                    program: dump.program.display().to_string(),
                    frames: frames.to_vec(),
                });
            }
        }
    }

    pub fn has_leaks(&self) -> bool {
        !self.leaks.is_empty()
    }

    pub fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        serde_json::to_writer(&mut *out, self)?;
        writeln!(out)
    }

    /// Writes nothing at all if there are no leaks.
    pub fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        if !self.has_leaks() {
            return Ok(());
        }
        for leak in &self.leaks {
            let (kind, amount, program, pid) = (leak.kind, leak.amount, &leak.program, leak.pid);
            writeln!(out, "{kind:?} leak of {amount}, in {program} (pid {pid}):")?;
            for (depth, frame) in leak.frames.iter().enumerate() {
                writeln!(out, "    #{depth:<2} {frame}")?;
            }
            writeln!(out)?;
        }
        let (direct, indirect) = (self.direct, self.indirect);
        write!(out, "gleaner: leaked {direct} directly and {indirect} indirectly")?;
        if self.suppressed.blocks > 0 {
            write!(out, " ({} suppressed)", self.suppressed)?;
        }
        writeln!(out)
    }
}

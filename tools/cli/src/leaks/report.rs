//! The leaks of all processes, in order, as text or JSON.

use std::cmp::Reverse;
use std::io::{self, Write};

use serde::Serialize;

use super::suppression::Suppression;
use crate::output::{Limits, counted, printable};
use crate::symbols::{Frame, Symbolizer, write_stack};
use crate::watch::{Amount, Dump, Findings};

#[derive(Default, Serialize)]
pub struct Report {
    /// Whether the program itself was checked, whatever became of its children.
    pub checked: bool,
    /// The processes that are known to have gone without a check.
    unchecked: Vec<i32>,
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
    pid: i32,
    program: String,
    frames: Vec<Frame>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Direct,
    Indirect,
}

impl Report {
    pub fn new(findings: &Findings, suppressions: &[Suppression]) -> Self {
        let mut report = Self { unchecked: findings.unchecked.clone(), ..Self::default() };
        let mut symbolizer = Symbolizer::default();
        for dump in &findings.dumps {
            report.add(leaks_of(dump, &mut symbolizer), suppressions);
        }
        report.leaks.sort_by_key(|leak| (leak.kind, Reverse(leak.amount)));
        report
    }

    /// Adds the leaks of one process.
    fn add(&mut self, leaks: Vec<Leak>, suppressions: &[Suppression]) {
        let is_suppressed = |leak: &Leak| suppressions.iter().any(|rule| leak.frames.iter().any(|it| rule.matches(it)));
        // Every indirect leak hangs from a direct one, so with none of those left, they are all accounted for.
        let is_all_known = leaks.iter().filter(|leak| leak.kind == Kind::Direct).all(is_suppressed);
        for leak in leaks {
            if is_all_known || is_suppressed(&leak) {
                self.suppressed += leak.amount;
                continue;
            }
            match leak.kind {
                Kind::Direct => self.direct += leak.amount,
                Kind::Indirect => self.indirect += leak.amount,
            }
            self.leaks.push(leak);
        }
    }

    pub fn has_leaks(&self) -> bool {
        !self.leaks.is_empty()
    }

    pub fn write_json(&self, out: &mut dyn Write) -> io::Result<()> {
        serde_json::to_writer(&mut *out, self)?;
        writeln!(out)
    }

    /// Writes nothing at all if there are no leaks.
    pub fn write_text(&self, out: &mut dyn Write, limits: Limits) -> io::Result<()> {
        if !self.has_leaks() {
            return Ok(());
        }
        for of_one_kind in self.leaks.chunk_by(|one, next| one.kind == next.kind) {
            let (shown, rest) = of_one_kind.split_at(limits.stacks.min(of_one_kind.len()));
            for Leak { kind, amount, pid, program, frames } in shown {
                writeln!(out, "{kind:?} leak of {amount}, in {} (pid {pid}):", printable(program))?;
                write_stack(out, frames, limits.frames)?;
            }
            write_rest(out, rest)?;
        }
        write!(out, "gleaner: leaked {} directly and {} indirectly", self.direct, self.indirect)?;
        if self.suppressed.blocks > 0 {
            write!(out, " ({} suppressed)", self.suppressed)?;
        }
        writeln!(out)
    }
}

/// Sums up the leaks of one kind that are not shown.
fn write_rest(out: &mut dyn Write, rest: &[Leak]) -> io::Result<()> {
    let Some(first) = rest.first() else { return Ok(()) };
    let mut total = Amount::default();
    for leak in rest {
        total += leak.amount;
    }
    let noun = if first.kind == Kind::Direct { "smaller direct leak" } else { "smaller indirect leak" };
    writeln!(out, "And {}, of {} (--top 0 shows all).\n", counted(rest.len() as u64, noun), total)
}

fn leaks_of(dump: &Dump, symbolizer: &mut Symbolizer) -> Vec<Leak> {
    let modules = dump.modules();
    let program = dump.program().display().to_string();
    let mut leaks = Vec::new();
    for site in &dump.sites {
        for (kind, amount) in [(Kind::Direct, site.direct), (Kind::Indirect, site.indirect)] {
            if amount.blocks > 0 {
                let frames = symbolizer.calls(&modules, &site.frames).iter().flat_map(|call| call.to_vec()).collect();
                leaks.push(Leak { kind, amount, pid: dump.pid, program: program.clone(), frames });
            }
        }
    }
    leaks
}

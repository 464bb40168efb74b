//! The dumps of all processes, with names in place of addresses.

use std::path::PathBuf;

use crate::output::{counted, printable};
use crate::symbols::{Call, Symbolizer, demangle};
use crate::watch::{self, Amount, Detail, Dump, Holder};

pub struct Profile {
    /// The program of the first process.
    pub program: PathBuf,
    pub processes: usize,
    pub is_sampled: bool,
    /// Collected memory cannot leak.
    pub can_leak: bool,
    pub sites: Vec<Site>,
}

/// The memory from one allocation stack in one process.
pub struct Site {
    pub pid: i32,
    /// Innermost first, from the caller of the allocator.
    pub calls: Vec<Call>,
    pub allocated: Amount,
    pub leaked: Amount,
    /// The reachable memory, by the name of its root. A name may come more than once.
    pub held: Vec<(String, Amount)>,
}

impl Site {
    pub fn live(&self) -> Amount {
        let mut live = self.leaked;
        for &(_, amount) in &self.held {
            live += amount;
        }
        live
    }
}

impl Profile {
    pub fn new(dumps: &[Dump], detail: Detail) -> Profile {
        let mut symbolizer = Symbolizer::default();
        let mut sites = Vec::new();
        for dump in dumps {
            let modules = dump.modules();
            sites.extend(dump.sites.iter().map(|site| name_site(site, dump.pid, &modules, &mut symbolizer)));
        }
        Profile {
            program: dumps.first().map(Dump::program).unwrap_or_default(),
            processes: dumps.len(),
            is_sampled: detail == Detail::Sampled,
            can_leak: dumps.iter().any(|dump| dump.is_malloc),
            sites,
        }
    }

    pub fn title(&self) -> String {
        let program = printable(&self.program.display().to_string());
        match self.processes {
            0 | 1 => format!("Live memory of {program}"),
            count => format!("Live memory of {program} ({count} processes)"),
        }
    }

    /// The totals, in a line.
    pub fn summary(&self) -> String {
        let mut live = Amount::default();
        let mut leaked = Amount::default();
        for site in &self.sites {
            live += site.live();
            leaked += site.leaked;
        }
        let leaked = if self.can_leak { format!(", of which {} leaked", size(leaked.bytes)) } else { String::new() };
        format!("{}{leaked}{}", in_words(live), if self.is_sampled { " (estimated from samples)" } else { "" })
    }
}

pub fn in_words(amount: Amount) -> String {
    format!("{} in {}", size(amount.bytes), counted(amount.blocks, "block"))
}

pub fn size(bytes: u64) -> String {
    let units = [("GiB", 1_u64 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)];
    match units.into_iter().find(|&(_, unit)| bytes >= unit) {
        Some((name, unit)) => format!("{:.1} {name}", bytes as f64 / unit as f64),
        None => counted(bytes, "byte"),
    }
}

fn name_site(site: &watch::Site, pid: i32, modules: &[PathBuf], symbolizer: &mut Symbolizer) -> Site {
    let mut calls = symbolizer.calls(modules, &site.frames);
    calls.drain(..calls.iter().take_while(|call| is_allocator(call)).count());
    let mut leaked = site.direct;
    leaked += site.indirect;
    let held = site.holders.iter().map(|holder| (name_root(holder, modules, symbolizer), holder.amount)).collect();
    Site { pid, calls, allocated: site.allocated, leaked, held }
}

/// C++'s `new`, and Gleaner's own functions where they are linked into the program.
fn is_allocator(call: &Call) -> bool {
    const PREFIXES: [&str; 6] = ["operator new", "GC_", "gleaner::", "<gleaner::", "core::", "<core::"];
    let function = call.last().and_then(|frame| frame.symbol.as_deref()).unwrap_or_default();
    PREFIXES.iter().any(|prefix| function.starts_with(prefix))
}

fn name_root(holder: &Holder, modules: &[PathBuf], symbolizer: &mut Symbolizer) -> String {
    let origin = &holder.origin;
    let place = holder.place.and_then(|place| Some((modules.get(place.module?)?, place.offset)));
    printable(&match (place, &holder.name) {
        (Some((module, offset)), _) => match symbolizer.variable(module, offset) {
            Some(name) => format!("{origin}: {name} in {}", module.display()),
            None => format!("{origin}: {}+{offset:#x}", module.display()),
        },
        (None, Some(name)) => format!("{origin}: {}", demangle(name)),
        (None, None) => origin.clone(),
    })
}

//! What the library in one process sends: its memory, by stacks of bare addresses.

use crate::output::counted;
use serde::{Deserialize, Serialize};
use std::ffi::OsString;
use std::fmt;
use std::ops::AddAssign;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

#[derive(Clone, Deserialize, Serialize)]
pub struct Dump {
    /// The kernel tells us this, not the process.
    #[serde(default)]
    pub pid: i32,
    pub occasion: Occasion,
    /// Whether the memory is `malloc`'s. Otherwise it is collected, and cannot leak.
    pub is_malloc: bool,
    /// A path need not be UTF-8, so each character stands for one of its bytes.
    pub(super) modules: Vec<String>,
    pub sites: Vec<Site>,
    /// Present in check mode.
    pub dry_run: Option<DryRun>,
}

/// What collections that reclaimed nothing have shown.
#[derive(Clone, Deserialize, Serialize)]
pub struct DryRun {
    pub collections: u64,
    /// False if memory ran short.
    pub is_whole: bool,
    pub findings: Vec<Finding>,
}

/// Blocks from one stack that were found unreachable, but were still in use.
#[derive(Clone, Deserialize, Serialize)]
pub struct Finding {
    /// What happened to them later, in words.
    pub sign: String,
    pub amount: Amount,
    pub frames: Vec<Place>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Occasion {
    Exit,
    /// `SIGTERM` or `SIGINT`, which the process may have survived.
    Signal,
    Request,
    /// A dry run has found something, and the process goes on.
    Finding,
}

/// The memory from one allocation stack.
#[derive(Clone, Deserialize, Serialize)]
pub struct Site {
    /// Return addresses, innermost first.
    pub frames: Vec<Place>,
    pub allocated: Amount,
    pub direct: Amount,
    pub indirect: Amount,
    /// The memory that is reachable, by root.
    pub holders: Vec<Holder>,
}

#[derive(Clone, Deserialize, Serialize)]
pub struct Holder {
    pub amount: Amount,
    /// The sort of root, in words.
    pub origin: String,
    /// Where a static variable is.
    pub place: Option<Place>,
    /// The symbol of a thread-local variable.
    pub name: Option<String>,
}

#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct Place {
    /// A position in [`Dump::modules`], unless the address is outside every module.
    pub module: Option<usize>,
    /// From the module's load bias.
    pub offset: u64,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize, Serialize)]
pub struct Amount {
    pub bytes: u64,
    pub blocks: u64,
}

impl fmt::Display for Amount {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} in {}", counted(self.bytes, "byte"), counted(self.blocks, "block"))
    }
}

impl AddAssign for Amount {
    fn add_assign(&mut self, more: Amount) {
        self.bytes += more.bytes;
        self.blocks += more.blocks;
    }
}

impl Dump {
    /// The program, and then its libraries in the order in which the loader searches them.
    pub fn modules(&self) -> Vec<PathBuf> {
        let path = |text: &String| OsString::from_vec(text.chars().map(|character| character as u8).collect()).into();
        self.modules.iter().map(path).collect()
    }

    pub fn program(&self) -> PathBuf {
        self.modules().into_iter().next().unwrap_or_default()
    }
}

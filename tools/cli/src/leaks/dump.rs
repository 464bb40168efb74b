//! The file `PID.json` that the library writes into `GC_LEAK_DIR` when a process exits.

use anyhow::Result;
use serde::{Deserialize, Deserializer, de::Error};
use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

#[derive(Deserialize)]
pub struct Dump {
    pub pid: u32,
    #[serde(deserialize_with = "path_from_bytes")]
    pub program: PathBuf,
    pub leaks: Vec<Site>,
}

/// What was leaked from one allocation stack.
#[derive(Deserialize)]
pub struct Site {
    pub direct_bytes: u64,
    pub direct_blocks: u64,
    pub indirect_bytes: u64,
    pub indirect_blocks: u64,
    /// Innermost first.
    pub frames: Vec<ReturnAddress>,
}

#[derive(Deserialize)]
pub struct ReturnAddress {
    /// Empty for code outside every module.
    #[serde(deserialize_with = "path_from_bytes")]
    pub module: PathBuf,
    /// From the module's load bias.
    pub offset: u64,
}

/// A path need not be UTF-8, so the library writes each of its bytes as one character.
fn path_from_bytes<'de, D: Deserializer<'de>>(input: D) -> Result<PathBuf, D::Error> {
    let text = String::deserialize(input)?;
    let bytes: Result<_, _> = text.chars().map(u8::try_from).collect();
    Ok(OsString::from_vec(bytes.map_err(D::Error::custom)?).into())
}

/// The dumps in order of process id. One that was cut short gets a warning.
pub fn read_all(directory: &Path) -> Vec<Dump> {
    let read = |path: &Path| -> Result<Dump> { Ok(serde_json::from_slice(&fs::read(path)?)?) };
    let mut dumps = Vec::new();
    // The program may have removed the directory, in which case nothing was checked.
    for entry in fs::read_dir(directory).into_iter().flatten().flatten() {
        match read(&entry.path()) {
            Ok(dump) => dumps.push(dump),
            Err(error) => {
                let name = entry.file_name();
                eprintln!("gleaner: ignoring the results in {name:?}: {error}");
            }
        }
    }
    dumps.sort_by_key(|dump| dump.pid);
    dumps
}

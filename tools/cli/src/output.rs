//! Where a report goes.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::launch::Launch;

pub enum Output {
    Stderr,
    Stdout,
    File { file: File, path: PathBuf, is_new: bool },
}

impl Output {
    /// The value of `--output` for a program that is about to run. A bad path should fail now, and
    /// not after a long run. An earlier report stays until there is one to replace it.
    pub fn beside(launch: &mut Launch, path: Option<&Path>) -> Result<Output> {
        let Some(path) = path else { return Ok(Output::Stderr) };
        if path == "-" {
            launch.command.stdout(io::stderr());
        }
        Output::alone(Some(path))
    }

    /// The value of `--output` where no program of ours is using standard output.
    pub fn alone(path: Option<&Path>) -> Result<Output> {
        let Some(path) = path.filter(|&path| path != "-") else { return Ok(Output::Stdout) };
        let is_new = fs::symlink_metadata(path).is_err();
        let file = File::options().write(true).create(true).truncate(false).open(path);
        Ok(Output::File {
            file: file.with_context(|| format!("cannot write {}", path.display()))?,
            path: path.into(),
            is_new,
        })
    }

    pub fn write(mut self, report: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let sink: Box<dyn Write> = match &mut self {
            Output::Stderr => Box::new(io::stderr()),
            Output::Stdout => Box::new(io::stdout()),
            Output::File { file, is_new, .. } => {
                *is_new = false;
                if file.metadata()?.is_file() {
                    file.set_len(0)?;
                }
                Box::new(file)
            }
        };
        let mut sink = BufWriter::new(sink);
        match report(&mut sink).and_then(|()| sink.flush()) {
            // The reader has seen as much as it wants.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            result => result.context("cannot write the report"),
        }
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        if let Output::File { path, is_new: true, .. } = self {
            // It is empty, so it does no harm if it stays.
            let _ = fs::remove_file(path);
        }
    }
}

/// How much of a report for people to show.
#[derive(Clone, Copy)]
pub struct Limits {
    pub stacks: usize,
    pub frames: usize,
}

impl Limits {
    /// From `--top` and `--depth`, where zero means all.
    pub fn new(top: usize, depth: usize) -> Limits {
        let limit = |count| if count == 0 { usize::MAX } else { count };
        Limits { stacks: limit(top), frames: limit(depth) }
    }
}

/// A count and its noun, such as "1 block" or "2 blocks".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Text from the program, with nothing left in it that a terminal or XML would act on.
pub fn printable(text: &str) -> String {
    let is_unfit = |character: char| character.is_control() || matches!(character, '\u{fffe}' | '\u{ffff}');
    text.chars().map(|it| if is_unfit(it) { it.escape_default().to_string() } else { it.to_string() }).collect()
}

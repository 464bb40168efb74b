//! Finds the executable that a command comes down to, and whether a library can be put under it.

use anyhow::{Context, Result, bail, ensure};
use nix::unistd::{AccessFlags, access, getuid};
use object::read::elf::{ElfFile, FileHeader, ProgramHeader};
use object::{Architecture, Object, ReadCache};
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::os::unix::{ffi::OsStrExt, fs::MetadataExt};
use std::path::{Path, PathBuf};
use std::{env, fmt};

/// The kernel's limits on a `#!` line, and on scripts that are run by scripts.
const LONGEST_FIRST_LINE: u64 = 256;
const MOST_INTERPRETERS: usize = 5;

/// What `execvp` searches when PATH is not set.
const DEFAULT_PATH: &str = "/bin:/usr/bin";

/// An architecture that Gleaner is built for.
#[derive(Clone, Copy, PartialEq)]
pub enum Arch {
    I686,
    X86_64,
}

impl Arch {
    /// The architecture of the ELF file at `path`, if it is one of ours.
    pub fn of(path: &Path) -> Option<Self> {
        let data = ReadCache::new(File::open(path).ok()?);
        match object::File::parse(&data).ok()?.architecture() {
            Architecture::I386 => Some(Self::I686),
            Architecture::X86_64 => Some(Self::X86_64),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::I686 => "i686",
            Self::X86_64 => "x86_64",
        }
    }
}

/// A program that could not be started even without Gleaner.
#[derive(Debug)]
pub struct Unrunnable(pub PathBuf, pub io::Error);

impl Unrunnable {
    /// The status that a shell would give.
    pub fn status(&self) -> u8 {
        match self.1.kind() {
            ErrorKind::NotFound => 127,
            _ => 126,
        }
    }
}

impl fmt::Display for Unrunnable {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "cannot run {}: {}", self.0.display(), self.1)
    }
}

impl std::error::Error for Unrunnable {}

/// A dynamically linked program, or a script that one interprets.
pub struct Program {
    /// The file to execute.
    pub path: PathBuf,
    /// The ELF file that ends up running: `path`, or its interpreter.
    pub executable: PathBuf,
    pub arch: Arch,
    pub loader: PathBuf,
}

impl Program {
    pub fn find(name: &OsStr) -> Result<Self> {
        let path = search(name)?;
        let executable = follow_interpreters(path.clone())?;
        let (arch, loader) = inspect(&executable).with_context(|| format!("cannot serve {}", executable.display()))?;
        Ok(Self { path, executable, arch, loader })
    }
}

fn search(name: &OsStr) -> Result<PathBuf, Unrunnable> {
    if name.as_bytes().contains(&b'/') {
        return runnable(name.into());
    }
    let mut failure = Unrunnable(name.into(), io::Error::new(ErrorKind::NotFound, "not found"));
    for directory in env::split_paths(&env::var_os("PATH").unwrap_or(DEFAULT_PATH.into())) {
        // An empty entry stands for the current directory.
        let candidate = Path::new(".").join(directory).join(name);
        if candidate.is_file() {
            match runnable(candidate) {
                Ok(path) => return Ok(path),
                Err(error) => failure = error,
            }
        }
    }
    Err(failure)
}

fn runnable(path: PathBuf) -> Result<PathBuf, Unrunnable> {
    match access(&path, AccessFlags::X_OK) {
        Ok(()) if path.is_file() => Ok(path),
        Ok(()) => Err(Unrunnable(path, io::Error::other("not a regular file"))),
        Err(errno) => Err(Unrunnable(path, errno.into())),
    }
}

fn follow_interpreters(mut path: PathBuf) -> Result<PathBuf> {
    for _ in 0..=MOST_INTERPRETERS {
        let mut start = Vec::new();
        File::open(&path)
            .and_then(|file| file.take(LONGEST_FIRST_LINE).read_to_end(&mut start))
            .with_context(|| format!("cannot read {}", path.display()))?;
        let Some(script) = start.strip_prefix(b"#!") else {
            return Ok(path);
        };
        path = interpreter(script).with_context(|| format!("in the #! line of {path:?}"))?;
    }
    bail!("{} is its own interpreter, or nested too deep", path.display())
}

/// The program that a script names after its `#!`, looking through `env`.
fn interpreter(script: &[u8]) -> Result<PathBuf> {
    let line = script.split(|&byte| byte == b'\n').next().unwrap_or(script);
    let words = line.split(|byte| b" \t".contains(byte));
    let mut words = words.filter(|word| !word.is_empty());
    let first = Path::new(OsStr::from_bytes(words.next().context("no interpreter")?));
    let interpreter = runnable(first.into())?;
    let command = words.find(|word| !word.starts_with(b"-") && !word.contains(&b'='));
    // What is not found may be the operand of an option, so that is left for `env` to judge.
    let through_env = command.filter(|_| first.ends_with("env")).and_then(|name| search(OsStr::from_bytes(name)).ok());
    Ok(through_env.unwrap_or(interpreter))
}

/// The architecture and loader of an executable, or the reason why it cannot be served.
fn inspect(path: &Path) -> Result<(Arch, PathBuf)> {
    let data = ReadCache::new(File::open(path)?);
    let loader = match object::File::parse(&data) {
        Ok(object::File::Elf32(file)) => loader_of(&file)?,
        Ok(object::File::Elf64(file)) => loader_of(&file)?,
        _ => bail!("it is neither an ELF program nor a script that starts with #!"),
    };
    let arch = Arch::of(path).context("it is built for neither x86_64 nor i686")?;
    let loader = loader.context("it is statically linked, so it loads no libraries")?;
    ensure!(!loader.to_string_lossy().contains("ld-musl"), "it is linked to musl, and Gleaner's libraries need glibc");
    if let Some(privilege) = privilege(path)? {
        bail!("it is {privilege}, and the loader puts no libraries under a privileged program");
    }
    Ok((arch, loader))
}

fn loader_of<'a, Header: FileHeader>(file: &ElfFile<'a, Header, &'a ReadCache<File>>) -> Result<Option<PathBuf>> {
    ensure!(!file.elf_program_headers().is_empty(), "it is not linked");
    for header in file.elf_program_headers() {
        if let Some(name) = header.interpreter(file.endian(), file.data())? {
            return Ok(Some(OsStr::from_bytes(name).into()));
        }
    }
    Ok(None)
}

/// Why the kernel may start the program in secure mode. A set-uid file counts even for its owner,
/// so that a command which works for one user does not quietly do nothing for another.
fn privilege(path: &Path) -> Result<Option<&'static str>> {
    const SET_UID: u32 = 0o4000;
    const SET_GID_AND_EXECUTABLE: u32 = 0o2010;
    const CAPABILITIES: &str = "security.capability";
    let file = fs::metadata(path)?;
    let has = |bits| file.mode() & bits == bits;
    Ok(if has(SET_UID) {
        Some("set-uid")
    } else if has(SET_GID_AND_EXECUTABLE) {
        Some("set-gid")
    } else if !getuid().is_root() && matches!(xattr::get_deref(path, CAPABILITIES), Ok(Some(_))) {
        Some("given file capabilities")
    } else {
        None
    })
}

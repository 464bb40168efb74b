//! The build of Gleaner under test, and how a program is put on it.

use std::env;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::Job;

/// The top of the source tree.
pub fn project_root() -> &'static Path {
    let mut folders = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors();
    folders.nth(3).expect("this crate is three folders down")
}

/// Confines the calling thread, and every job that it runs from now on, to the core that it is on.
pub fn keep_to_one_core() -> io::Result<()> {
    // SAFETY: takes no arguments.
    let core = usize::try_from(unsafe { libc::sched_getcpu() }).map_err(|_| io::Error::last_os_error())?;
    // SAFETY: all zeros is the empty set, and the kernel is given the set's own size.
    let status = unsafe {
        let mut cores: libc::cpu_set_t = std::mem::zeroed();
        libc::CPU_SET(core, &mut cores);
        libc::sched_setaffinity(0, size_of_val(&cores), &cores)
    };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// An install tree and its architecture.
pub struct Setup {
    /// `x86_64` or `i686`.
    pub arch: String,
    /// The absolute path of the tree.
    pub prefix: PathBuf,
}

impl Setup {
    /// Reads `GLEANER_ARCH` and `GLEANER_PREFIX`. The default is what a plain `make` stages.
    pub fn from_env() -> Result<Self> {
        let arch = env::var("GLEANER_ARCH").unwrap_or_else(|_| "x86_64".into());
        ensure!(matches!(arch.as_str(), "x86_64" | "i686"), "GLEANER_ARCH is x86_64 or i686, not {arch}");
        let prefix = match env::var_os("GLEANER_PREFIX") {
            Some(prefix) => std::path::absolute(prefix)?,
            None => project_root().join("build").join(&arch),
        };
        Ok(Self { arch, prefix })
    }

    /// Whether the programs are 32-bit ones.
    pub fn is_i686(&self) -> bool {
        self.arch == "i686"
    }

    /// Where the programs of the source folder `folder` are built and run.
    pub fn scratch(&self, folder: &str) -> PathBuf {
        project_root().join("build").join(folder).join(&self.arch)
    }

    /// Brings `targets` up to date by the Makefile in the source folder `folder`.
    pub fn make(&self, folder: &str, targets: &[String]) -> Job {
        let makefile = project_root().join(folder).join("Makefile");
        let file = format!("--file={}", makefile.display());
        Job::new(self.scratch(folder), [&["make".into(), file], targets].concat())
            .with("GLEANER_ARCH", &self.arch)
            .with("GLEANER_PREFIX", self.prefix.display())
    }

    /// `job`, which is linked against libgc, on Gleaner instead.
    pub fn in_place_of_libgc(&self, job: &Job) -> Job {
        job.clone().using(self.prefix.join("lib/gleaner/libgc.so.1"))
    }

    /// `job` with Gleaner as its `malloc`, in the `GC_MALLOC_MODE` given.
    pub fn in_place_of_malloc(&self, job: &Job, mode: &str) -> Job {
        job.clone().preloading(self.prefix.join("lib/libgleaner-malloc.so")).with("GC_MALLOC_MODE", mode)
    }
}

//! Compiles and links test programs, each file at most once.

use std::collections::HashMap;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Arc, Mutex, OnceLock};

use anyhow::{Result, anyhow};
use gleaner_harness::{Prefix, output_of, repository};
use serde::Deserialize;

use crate::case::{library_flags, short_name, sources_in};

/// Where a program gets the collector from.
#[derive(Clone, Copy, Debug, PartialEq, Hash, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Link {
    Static,
    Shared,
    Preload,
    None,
    Libgc,
}

/// An object file.
#[derive(Clone, Hash)]
pub struct Unit {
    pub source: PathBuf,
    pub level: &'static str,
    pub flags: Vec<String>,
}

/// An executable.
#[derive(Clone, Hash)]
pub struct Program {
    pub unit: Unit,
    pub link: Link,
    pub linked: Vec<String>,
}

const SYSTEM_LIBGC: &str = "-l:libgc.so.1";

type Outcome = Arc<OnceLock<Result<()>>>;

/// Builds into one folder, and remembers how each file went.
pub struct Builder {
    pub prefix: Prefix,
    folder: PathBuf,
    made: Mutex<HashMap<PathBuf, Outcome>>,
}

impl Builder {
    pub fn new(prefix: Prefix) -> Self {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("c-tests").join(&prefix.arch);
        Self { prefix, folder, made: Mutex::default() }
    }

    /// What the program needs that this machine lacks, found by linking an empty one.
    pub fn lacks(&self, program: &Program) -> Option<String> {
        let driver = driver_for(&program.unit.source);
        let is_optional = |flag: &&str| flag.starts_with("-fsanitize") || flag.starts_with("-static");
        let mut needs: Vec<_> = program.unit.flags.iter().map(String::as_str).filter(is_optional).collect();
        if program.link == Link::Libgc {
            needs.push(SYSTEM_LIBGC);
        }
        if driver == "gcc" && needs.is_empty() {
            return None;
        }
        let probe = self.make(&format!("probes/{driver}{}", needs.concat()), |output| {
            let source = output.with_file_name(format!("{}.c", fingerprint(&(driver, &needs))));
            fs::write(&source, "#include <stdlib.h>\nint main(void) { return EXIT_SUCCESS; }\n")?;
            output_of(self.prefix.compiler(driver).arg(source).args(&needs).arg("-o").arg(output))
        });
        probe
            .is_err()
            .then(|| format!("{} does not work for {}", [&[driver], &*needs].concat().join(" "), self.prefix.arch))
    }

    pub fn program(&self, program: &Program) -> Result<PathBuf> {
        let Program { unit, link, linked } = program;
        let name = format!("{}{}-{link:?}-{}", short_name(&unit.source), unit.level, fingerprint(program));
        self.make(&name.to_lowercase(), |output| {
            let lib = self.prefix.lib();
            let mut command = self.compiler(&unit.source);
            command.arg(self.object(unit)?).arg(self.support()?).args(&unit.flags).arg("-o").arg(output);
            for library in linked {
                command.arg("-Wl,--no-as-needed").arg(self.library(&unit.source, library)?);
            }
            match link {
                Link::Static => command.arg(lib.join("libgleaner.a")),
                Link::Shared => command.arg(lib.join("libgleaner.so")),
                Link::Preload => command.arg(lib.join("libgleaner-malloc.so")),
                Link::None => &mut command,
                // Other cases of the file may call what only Gleaner has.
                Link::Libgc => command.args([SYSTEM_LIBGC, "-no-pie", "-Wl,--unresolved-symbols=ignore-all"]),
            };
            if !unit.flags.iter().any(|flag| flag.starts_with("-static")) {
                // Unlike a RUNPATH, an RPATH also serves a dlopen that another library makes for us.
                let helpers = output.with_file_name("lib");
                command.arg(format!("-Wl,--disable-new-dtags,-rpath,{}:{}", lib.display(), helpers.display()));
                command.arg("-Wl,--export-dynamic-symbol=GC_*");
            }
            output_of(command.args(["-Wl,--gc-sections", "-ldl", "-lm", "-lrt"]))
        })
    }

    /// Builds `lib/NAME.c`, which lies beside the source file that uses it.
    pub fn library(&self, user: &Path, name: &str) -> Result<PathBuf> {
        let source = user.with_file_name(format!("lib/{name}.c"));
        let folder = user.parent().and_then(Path::file_name).unwrap_or_default();
        self.make(&format!("{}/lib/lib{name}.so", folder.display()), |output| {
            let mut command = self.compiler(&source);
            command.args(["-O2", "-shared", "-fPIC", &format!("-Wl,-soname,lib{name}.so")]);
            output_of(command.args(library_flags(&source)?).arg(&source).arg("-o").arg(output))
        })
    }

    fn object(&self, unit: &Unit) -> Result<PathBuf> {
        self.make(&format!("{}-{}.o", short_name(&unit.source), fingerprint(unit)), |output| {
            let mut command = self.compiler(&unit.source);
            output_of(command.args(["-c", unit.level]).args(&unit.flags).arg(&unit.source).arg("-o").arg(output))
        })
    }

    /// An archive, so that a program takes only the helpers that it calls.
    fn support(&self) -> Result<PathBuf> {
        self.make("support/libsupport.a", |output| {
            let compile = |source| self.object(&Unit { source, level: "-O2", flags: vec![] });
            let objects = sources_in(&support_folder())?.into_iter().map(compile).collect::<Result<Vec<_>>>()?;
            output_of(Command::new("ar").arg("rcs").arg(output).args(objects))
        })
    }

    fn compiler(&self, source: &Path) -> Command {
        let mut command = self.prefix.compiler(driver_for(source));
        command.args(["-g", "-pthread", "-D_GNU_SOURCE"]);
        command.arg("-I").arg(self.prefix.include()).arg("-I").arg(support_folder());
        command
    }

    /// Follows the recipe the first time that a file is asked for. Later callers wait for that.
    fn make(&self, name: &str, recipe: impl FnOnce(&Path) -> Result<String>) -> Result<PathBuf> {
        let output = self.folder.join(name);
        let outcome = self.made.lock().expect("nothing panics under it").entry(output.clone()).or_default().clone();
        let outcome = outcome.get_or_init(|| {
            fs::create_dir_all(output.parent().unwrap_or(&self.folder))?;
            // Another run of the tests may be using the old file.
            let draft = output.with_extension(format!("draft{}", fingerprint(&(name, std::process::id()))));
            recipe(&draft)?;
            Ok(fs::rename(draft, &output)?)
        });
        outcome.as_ref().map(|()| output).map_err(|error| anyhow!("{error:#}"))
    }
}

fn support_folder() -> PathBuf {
    repository().join("c-tests/support")
}

fn driver_for(source: &Path) -> &'static str {
    if source.extension().is_some_and(|extension| extension == "cc") { "g++" } else { "gcc" }
}

/// Tells apart the builds of one source file.
fn fingerprint(recipe: &impl Hash) -> String {
    let mut hasher = DefaultHasher::new();
    recipe.hash(&mut hasher);
    format!("{:08x}", hasher.finish() as u32)
}

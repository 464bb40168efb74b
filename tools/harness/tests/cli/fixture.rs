//! A folder of programs to run the command on.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::time::Duration;

use gleaner_harness::{Prefix, output_of, run_within};
use tempfile::TempDir;

/// How a command ended.
#[derive(Debug)]
pub struct Ran {
    pub status: ExitStatus,
    pub stdout: String,
    pub stderr: String,
}

impl Ran {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.status.code(), Some(code), "{self:#?}");
        self
    }

    #[track_caller]
    pub fn says(self, part: &str) -> Self {
        assert!(self.stderr.contains(part), "no {part:?} in {self:#?}");
        self
    }
}

pub fn finish(command: &mut Command) -> Ran {
    let finished = run_within(command, Duration::from_secs(60)).unwrap();
    Ran { status: finished.status.expect("it hung"), stdout: finished.stdout, stderr: finished.stderr }
}

pub fn source(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/cli/programs/{name}.c"))
}

/// Commands run in the folder, and take their arguments as one line of shell words.
pub struct Fixture {
    pub prefix: Prefix,
    folder: TempDir,
}

impl Fixture {
    pub fn new() -> Self {
        let folder = TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        Self { prefix: Prefix::from_env().unwrap(), folder }
    }

    /// A folder that holds the program `name`.
    pub fn with(name: &str) -> Self {
        let fixture = Self::new();
        fixture.build(name, "");
        fixture
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Builds as for a release: optimised, and without frame pointers. A later flag overrides an earlier one.
    pub fn compiler(&self, name: &str, flags: &str) -> Command {
        let mut compiler = self.prefix.compiler("gcc");
        compiler.current_dir(&self.folder).arg(source(name));
        compiler.args(["-O2", "-g", "-fomit-frame-pointer", "-pthread", "-o", name]).args(flags.split_whitespace());
        compiler
    }

    pub fn build(&self, name: &str, flags: &str) {
        output_of(&mut self.compiler(name, flags)).unwrap();
    }

    /// Builds `libgc.so.1` in the folder. A program fails if it allocates from that.
    pub fn build_false_libgc(&self) {
        self.build("false_libgc", "-shared -fPIC -Wl,-soname,libgc.so.1 -o libgc.so.1");
    }

    /// A shell writes the file. If this process did, a child forked by another test could keep it busy.
    pub fn write_script(&self, name: &str, text: &str) {
        finish(self.command("sh", r#"-c 'printf %s "$1" > "$0"'"#).args([name, text])).exits(0);
        self.set_mode(name, 0o755);
    }

    pub fn set_mode(&self, name: &str, mode: u32) {
        fs::set_permissions(self.path(name), fs::Permissions::from_mode(mode)).unwrap();
    }

    pub fn command(&self, program: impl AsRef<Path>, line: &str) -> Command {
        let mut command = Command::new(program.as_ref());
        command.current_dir(&self.folder).args(shell_words::split(line).unwrap());
        command
    }

    pub fn gleaner(&self, line: &str) -> Command {
        self.command(self.prefix.root.join("bin/gleaner"), line)
    }

    pub fn run(&self, line: &str) -> Ran {
        finish(&mut self.gleaner(line))
    }

    /// Copies the command into `root/bin`, and the preload library into `root/lib`, and returns the command.
    pub fn install(&self, root: &str, lib: &str) -> PathBuf {
        for (file, folder) in [("bin/gleaner", "bin"), ("lib/libgleaner-malloc.so", lib)] {
            let folder = self.path(root).join(folder);
            output_of(Command::new("install").arg("-Dt").arg(folder).arg(self.prefix.root.join(file))).unwrap();
        }
        self.path(root).join("bin/gleaner")
    }
}

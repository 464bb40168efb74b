//! Finds the cases in `c-tests/`, and reads their `//@` directives.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use crate::build::Link;
use crate::plan::Mode;

/// One `TEST` of a source file.
pub struct Case {
    pub source: PathBuf,
    pub function: String,
    pub directives: Directives,
}

/// The keys that `c-tests/README.md` describes.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Directives {
    pub env: BTreeMap<String, String>,
    pub except: Vec<Mode>,
    pub modes: Option<Vec<Mode>>,
    pub stress: Option<u32>,
    pub heavy: bool,
    pub stderr: Vec<String>,
    pub stderr_lines: Option<usize>,
    pub aborts: bool,
    pub status: i32,
    pub timeout: Option<u64>,
    pub flags: Vec<String>,
    pub link: Option<Vec<Link>>,
    pub libraries: Vec<String>,
    pub linked: Vec<String>,
    pub under: Vec<String>,
}

impl Case {
    /// Such as `core/free::a_second_free_is_reported`.
    pub fn name(&self) -> String {
        format!("{}::{}", short_name(&self.source), self.function)
    }
}

/// A source file's folder and stem, such as `core/free`.
pub fn short_name(source: &Path) -> String {
    let folder = source.parent().and_then(Path::file_name).unwrap_or_default();
    format!("{}/{}", folder.display(), source.file_stem().unwrap_or_default().display())
}

/// The C and C++ files of a folder, in order.
pub fn sources_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut sources = entries(folder)?;
    sources.retain(|path| path.extension().is_some_and(|extension| extension == "c" || extension == "cc"));
    Ok(sources)
}

fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}

/// Every source file that holds cases.
pub fn suites(root: &Path) -> Result<Vec<PathBuf>> {
    let folders = entries(root)?.into_iter().filter(|path| path.is_dir() && !path.ends_with("support"));
    Ok(folders.map(|folder| sources_in(&folder)).collect::<Result<Vec<_>>>()?.concat())
}

/// The `flags` that a helper library's source asks to be built with.
pub fn library_flags(source: &Path) -> Result<Vec<String>> {
    let text = fs::read_to_string(source)?;
    let lines: Vec<_> = text.lines().filter_map(|line| line.strip_prefix("//@")).collect();
    Ok(toml::from_str::<Directives>(&lines.join("\n"))?.flags)
}

/// The cases of one source file.
pub fn cases_in(source: &Path) -> Result<Vec<Case>> {
    let mut for_file = toml::Table::new();
    let mut found = Vec::new();
    let mut pending = String::new();
    for line in fs::read_to_string(source)?.lines() {
        if let Some(directive) = line.strip_prefix("//@") {
            pending.extend([directive, "\n"]);
            continue;
        }
        let table: toml::Table = std::mem::take(&mut pending).parse()?;
        match line.strip_prefix("TEST(").and_then(|rest| rest.split_once(')')) {
            Some((function, _)) => found.push((function.to_owned(), table)),
            None => for_file.extend(table),
        }
    }
    ensure!(!found.is_empty(), "no line starts with TEST(; a helper belongs in a header or a subfolder");

    let complete = |(function, for_case): (String, toml::Table)| {
        let mut table = for_file.clone();
        table.extend(for_case);
        let directives = table.try_into().with_context(|| format!("in the directives of {function}"))?;
        Ok(Case { source: source.to_owned(), function, directives })
    };
    found.into_iter().map(complete).collect()
}

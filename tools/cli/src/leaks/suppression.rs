//! The patterns of `--suppress`, and LeakSanitizer's files of them.

use std::fs;
use std::path::Path;
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use wildmatch::WildMatchPattern;

use crate::symbols::Frame;

/// What LeakSanitizer calls the module of code that is in none, such as a JIT compiler's.
const NO_MODULE: &str = "<unknown module>";

/// Only `*` is a wildcard, since no name holds a NUL.
#[derive(Clone)]
pub struct Suppression(WildMatchPattern<'*', '\0'>);

impl FromStr for Suppression {
    type Err = &'static str;

    fn from_str(pattern: &str) -> Result<Self, Self::Err> {
        if pattern.is_empty() {
            return Err("an empty pattern would hide every leak");
        }
        let (before, pattern) = pattern.strip_prefix('^').map_or(("*", pattern), |it| ("", it));
        let (pattern, after) = pattern.strip_suffix('$').map_or((pattern, "*"), |it| (it, ""));
        Ok(Self(WildMatchPattern::new(&format!("{before}{pattern}{after}"))))
    }
}

impl Suppression {
    pub fn matches(&self, frame: &Frame) -> bool {
        let names = [frame.function.as_deref(), frame.file.as_deref(), frame.module.as_deref().or(Some(NO_MODULE))];
        names.into_iter().flatten().any(|name| self.0.matches(name))
    }
}

pub fn read_file(path: &Path) -> Result<Vec<Suppression>> {
    let text = decode(&fs::read(path).with_context(|| format!("cannot read {}", path.display()))?);
    let mut suppressions = Vec::new();
    for (number, line) in (1..).zip(text.replace("\r\n", "\n").split(['\n', '\r'])) {
        suppressions.extend(parse_line(line).with_context(|| format!("{}:{number}", path.display()))?);
    }
    Ok(suppressions)
}

/// UTF-8, unless a byte-order mark says UTF-16. What is neither becomes a replacement character.
fn decode(bytes: &[u8]) -> String {
    let unit: fn([u8; 2]) -> u16 = match bytes {
        [0xff, 0xfe, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] => u16::from_be_bytes,
        _ => return String::from_utf8_lossy(bytes).into_owned(),
    };
    String::from_utf16_lossy(&bytes.chunks_exact(2).map(|pair| unit([pair[0], pair[1]])).collect::<Vec<_>>())
}

fn parse_line(line: &str) -> Result<Option<Suppression>> {
    // Joined files have byte-order marks in the middle.
    let line =
        line.trim_matches(|character: char| character.is_whitespace() || matches!(character, '\u{feff}' | '\x1a'));
    // A `#` within a word is part of a name, as in C++'s `{lambda()#1}`.
    let rule = line.split(" #").next().and_then(|it| it.split("\t#").next()).unwrap_or(line);
    if rule.is_empty() || rule.starts_with('#') {
        return Ok(None);
    }
    ensure!(!rule.contains(['\0', char::REPLACEMENT_CHARACTER]), "the line is not UTF-8 text: save the file as UTF-8");
    match rule.split_once(':') {
        Some((kind, pattern)) if kind.trim().eq_ignore_ascii_case("leak") => {
            pattern.trim().parse().map(Some).map_err(anyhow::Error::msg)
        }
        _ => bail!("expected leak:PATTERN or a # comment, but found {rule:?}"),
    }
}

//! The patterns of `--suppress`.

use super::symbolizer::Frame;
use std::str::FromStr;
use wildmatch::WildMatch;

#[derive(Clone)]
pub struct Suppression(WildMatch);

impl FromStr for Suppression {
    type Err = &'static str;

    fn from_str(pattern: &str) -> Result<Self, Self::Err> {
        if pattern.is_empty() {
            return Err("an empty pattern would hide every leak");
        }
        let (before, pattern) = pattern.strip_prefix('^').map_or(("*", pattern), |it| ("", it));
        let (pattern, after) = pattern.strip_suffix('$').map_or((pattern, "*"), |it| (it, ""));
        Ok(Self(WildMatch::new(&format!("{before}{pattern}{after}"))))
    }
}

impl Suppression {
    pub fn matches(&self, frame: &Frame) -> bool {
        let names = [&frame.function, &frame.file, &frame.module];
        names.into_iter().flatten().any(|name| self.0.matches(name))
    }
}

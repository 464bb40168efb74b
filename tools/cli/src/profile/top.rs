//! The largest sites as text, each with the root that holds most of its memory.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io::{self, Write};

use super::model::{Profile, Site, in_words, size};
use crate::output::{Limits, counted};
use crate::symbols::{Frame, write_stack};
use crate::watch::Amount;

/// The sites whose stacks look the same as far as they are shown.
#[derive(Default)]
struct Group<'a> {
    /// The stack of the first of them.
    frames: Vec<Frame>,
    live: Amount,
    leaked_bytes: u64,
    bytes_by_root: BTreeMap<&'a str, u64>,
}

impl<'a> Group<'a> {
    fn add(&mut self, site: &'a Site) {
        self.live += site.live();
        self.leaked_bytes += site.leaked.bytes;
        for (root, amount) in &site.held {
            *self.bytes_by_root.entry(root).or_default() += amount.bytes;
        }
    }

    fn write(&self, out: &mut dyn Write, depth: usize) -> io::Result<()> {
        let share = |bytes: u64| if bytes == self.live.bytes { "all".to_owned() } else { size(bytes) };
        write!(out, "{}", in_words(self.live))?;
        if self.leaked_bytes > 0 {
            write!(out, ", {} leaked", share(self.leaked_bytes))?;
        }
        if let Some((root, &bytes)) = self.bytes_by_root.iter().max_by_key(|&(_, bytes)| bytes) {
            write!(out, ", {} held by {root}", share(bytes))?;
        }
        writeln!(out)?;
        write_stack(out, &self.frames, depth)
    }
}

pub fn write(out: &mut dyn Write, profile: &Profile, limits: Limits) -> io::Result<()> {
    let mut groups = BTreeMap::new();
    for site in profile.sites.iter().filter(|site| site.live().blocks > 0) {
        let frames = || site.calls.iter().flat_map(|call| call.iter());
        let shown: Vec<_> = frames().take(limits.frames).map(Frame::to_string).collect();
        groups
            .entry(shown)
            .or_insert_with(|| Group { frames: frames().cloned().collect(), ..Group::default() })
            .add(site);
    }
    let mut groups: Vec<_> = groups.into_values().collect();
    groups.sort_by_key(|group| Reverse(group.live));

    writeln!(out, "{}: {}\n", profile.title(), profile.summary())?;
    let (shown, rest) = groups.split_at(limits.stacks.min(groups.len()));
    for group in shown {
        group.write(out, limits.frames)?;
    }
    if !rest.is_empty() {
        let bytes = rest.iter().map(|group| group.live.bytes).sum();
        writeln!(out, "And {} from {} (--top 0 shows all).", size(bytes), counted(rest.len() as u64, "smaller site"))?;
    }
    if profile.is_sampled && groups.is_empty() {
        writeln!(out, "No sample is live. For a small heap, record everything with --all.")?;
    }
    Ok(())
}

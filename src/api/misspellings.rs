//! Hints for variables in the environment that look like attempts at one of our settings.
//!
//! Other software has names that begin with `GC_` too, so one that is near no setting passes in silence.

use crate::os::print::{Printable, report};
use crate::os::process;

/// Without their `GC_`.
const SETTINGS: &[&str] = &[
    "DONT_GC",
    "ENABLE_INCREMENTAL",
    "FIND_LEAK",
    "FREE_SPACE_DIVISOR",
    "GENERATIONAL",
    "INITIAL_HEAP_SIZE",
    "LEAK_DIR",
    "LOG",
    "LOG_FILE",
    "MALLOC_MODE",
    "MARKERS",
    "MAXIMUM_HEAP_SIZE",
    "PAUSE_TIME_TARGET",
    "PRINT_STATS",
    "SMALL_MAX",
    "SNAPSHOT_FILE",
    "SNAPSHOT_SIGNAL",
    "STRESS",
    "SUSPEND_SIGNAL",
    "THR_RESTART_SIGNAL",
    "TRACE_FILE",
    "VERIFY",
];

/// More than any setting has.
const MOST_LETTERS: usize = 32;

pub fn give_hints() {
    for (name, _) in process::variables() {
        if let Some(setting) = name.strip_prefix(b"GC_").and_then(|name| str::from_utf8(name).ok()).and_then(meant_by) {
            report!("ignoring {}: did you mean GC_{setting}?", Printable(name));
        }
    }
}

/// The one setting that `name` is near to, unless it is a setting itself.
fn meant_by(name: &str) -> Option<&'static str> {
    if SETTINGS.contains(&name) {
        return None;
    }
    let mut near = SETTINGS.iter().filter(|setting| is_mistyped(name, setting) || is_shortened(name, setting));
    let first = near.next()?;
    if near.next().is_none() { Some(first) } else { None }
}

/// Whether `name` is `setting` but for case, underscores, and a slip in every six letters, up to two.
fn is_mistyped(name: &str, setting: &str) -> bool {
    let allowed = (letters(setting).count() / 6).min(2);
    letters(name).count() <= MOST_LETTERS && slips(name, setting) <= allowed
}

fn letters(name: &str) -> impl Iterator<Item = u8> {
    name.bytes().filter(|&byte| byte != b'_').map(|byte| byte.to_ascii_uppercase())
}

/// The fewest letters to add, drop, change or swap with a neighbour to make `setting` of `name`.
fn slips(name: &str, setting: &str) -> usize {
    // Each row holds the slips from one more letter of `name` to every start of `setting`.
    let mut row: [usize; MOST_LETTERS + 1] = core::array::from_fn(|length| length);
    let mut last_row = row;
    let mut last_typed = 0;
    for typed in letters(name) {
        let mut next_row = [row[0] + 1; MOST_LETTERS + 1];
        let mut last_wanted = 0;
        for (at, wanted) in letters(setting).enumerate() {
            let changed = row[at] + usize::from(typed != wanted);
            let swapped = if typed == last_wanted && wanted == last_typed { last_row[at - 1] + 1 } else { changed };
            next_row[at + 1] = changed.min(swapped).min(row[at + 1] + 1).min(next_row[at] + 1);
            last_wanted = wanted;
        }
        last_row = row;
        row = next_row;
        last_typed = typed;
    }
    row[letters(setting).count()]
}

/// Whether `name` has the words of `setting`, or all but one, each whole or cut to three letters or more.
fn is_shortened(name: &str, setting: &str) -> bool {
    /// A lone word that is shorter, such as `FILE` or `MODE`, says too little.
    const LEAST_LETTERS: usize = 7;
    let begins =
        |word: &str, short: &str| word.get(..short.len()).is_some_and(|start| start.eq_ignore_ascii_case(short));
    let mut words = setting.split('_');
    letters(name).count() >= LEAST_LETTERS
        && name.split('_').count() + 1 >= setting.split('_').count()
        && name.split('_').all(|short| words.any(|word| short.len() >= word.len().min(3) && begins(word, short)))
}

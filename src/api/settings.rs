//! Reading settings from the environment. One that cannot be read gets a warning and its default.

use core::ffi::{CStr, c_int};

use crate::collect::options::Log;
use crate::inspect::Destination;
use crate::os::print::{Printable, report};
use crate::os::{process, signal};

/// How to read one sort of value, and what to call it in a warning.
pub struct Syntax<T>(pub fn(&str) -> Option<T>, pub &'static str);

pub const SIZE: Syntax<usize> = Syntax(size, "a size, such as 512M or 1.5G");
pub const COUNT: Syntax<usize> = Syntax(|text| text.parse().ok(), "a whole number");
pub const POSITIVE: Syntax<usize> =
    Syntax(|text| text.parse().ok().filter(|&count| count > 0), "a whole number from 1 up");
pub const SWITCH: Syntax<bool> = Syntax(switch, "1 or 0");
pub const SIGNAL: Syntax<c_int> = Syntax(signal, "a signal that can be caught, such as 10 or SIGUSR1");
pub const LOG: Syntax<Log> = Syntax(
    |text| {
        let level = one_of(text, &[("summary", Log::Summary), ("objects", Log::Objects)]);
        level.or(switch(text).map(|is_on| if is_on { Log::Summary } else { Log::Nothing }))
    },
    "summary, objects, 1 or 0",
);

/// The value of a variable that is set and not empty.
pub fn text(name: &str) -> Option<&'static CStr> {
    process::variable(name).filter(|value| !value.is_empty())
}

pub fn read<T>(name: &str, Syntax(parse, expected): Syntax<T>) -> Option<T> {
    let value = text(name)?;
    let parsed = value.to_str().ok().and_then(|value| parse(value.trim()));
    if parsed.is_none() {
        report!("ignoring {name}={}: expected {expected}", Printable(value.to_bytes()));
    }
    parsed
}

/// Whether a switch is set, and on.
pub fn is_on(name: &str) -> bool {
    read(name, SWITCH) == Some(true)
}

/// The file or folder that a setting names.
pub fn destination(name: &str) -> Option<Destination> {
    let destination = Destination::new(text(name)?);
    if destination.is_none() {
        report!("ignoring {name}: out of memory");
    }
    destination
}

pub fn one_of<T: Copy>(text: &str, choices: &[(&str, T)]) -> Option<T> {
    choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).map(|&(_, value)| value)
}

fn switch(text: &str) -> Option<bool> {
    let words = [("true", true), ("yes", true), ("on", true), ("false", false), ("no", false), ("off", false)];
    text.parse::<u32>().ok().map(|number| number != 0).or_else(|| one_of(text, &words))
}

/// A size beyond the address space is the largest there is.
fn size(text: &str) -> Option<usize> {
    let (number, unit) =
        text.split_at(text.find(|digit: char| !digit.is_ascii_digit() && digit != '.').unwrap_or(text.len()));
    let unit = unit.trim_start();
    let (prefix, suffix) = unit.split_at_checked(1).unwrap_or_default();
    let scaled = one_of(prefix, &[("k", 10), ("m", 20), ("g", 30), ("t", 40)])
        .zip(one_of(suffix, &[("", 0), ("b", 0), ("i", 0), ("ib", 0)]));
    let shift: u32 = scaled.map(|(shift, _)| shift).or_else(|| one_of(unit, &[("", 0), ("b", 0), ("bytes", 0)]))?;
    scale(number, 1 << shift).map(|bytes| bytes.try_into().unwrap_or(usize::MAX))
}

/// A decimal number times `unit`, rounded down. Parsing it as an `f64` would add 20 KiB to the library.
fn scale(number: &str, unit: u64) -> Option<u64> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if whole.len() + fraction.len() == 0 {
        return None;
    }
    let mut whole_bytes: u64 = 0;
    for digit in whole.chars() {
        whole_bytes = whole_bytes.saturating_mul(10).saturating_add(u64::from(digit.to_digit(10)?) * unit);
    }
    let mut fraction_bytes = 0;
    for digit in fraction.chars().rev() {
        fraction_bytes = (fraction_bytes + u64::from(digit.to_digit(10)?) * unit) / 10;
    }
    Some(whole_bytes.saturating_add(fraction_bytes))
}

fn signal(text: &str) -> Option<c_int> {
    let name = text.get(..3).filter(|prefix| prefix.eq_ignore_ascii_case("sig")).map_or(text, |_| &text[3..]);
    text.parse().ok().or_else(|| one_of(name, signal::NAMES)).filter(|&number| signal::is_catchable(number))
}

//! What `/proc` says about this process. Any of it may be missing.

use core::ffi::CStr;

use super::file::{File, fields, number};
use super::print::Text;
use super::process::Tid;
use super::{Errno, syscall};
use crate::span::{PAGE, Span};

/// Field `index` of a `stat` file, counted from 1 as in proc(5). The name, field 2, may hold
/// spaces and parentheses, so count from its end.
fn stat_field(stat: &[u8], index: usize) -> Option<&[u8]> {
    fields(&stat[stat.iter().rposition(|&byte| byte == b')')? + 1..]).nth(index - 3)
}

/// Where the main thread's stack began.
pub fn stack_bottom() -> Option<usize> {
    File::parse(c"/proc/self/stat", |stat| number(stat_field(stat, 28)?))
}

pub fn thread_count() -> Option<usize> {
    File::parse(c"/proc/self/stat", |stat| number(stat_field(stat, 20)?))
}

pub fn resident_bytes() -> Option<usize> {
    File::parse(c"/proc/self/statm", |statm| number::<usize>(fields(statm).nth(1)?)?.checked_mul(PAGE))
}

/// A thread's ids, from its `status` file: as `/proc` lists it, and as the process knows it. It
/// has two only if `/proc` belongs to an outer PID namespace.
fn thread_ids(status: &CStr) -> Result<Option<(Tid, Tid)>, Errno> {
    let mut found = None;
    File::open(status)?.for_each_line(|line| {
        if let Some(ids) = line.strip_prefix(b"NSpid:") {
            found = fields(ids).next().and_then(number).zip(fields(ids).skip(1).last().and_then(number));
        }
    })?;
    Ok(found)
}

/// Whether `/proc` knows the process by the ids of another namespace.
fn is_foreign() -> bool {
    thread_ids(c"/proc/thread-self/status").is_ok_and(|ids| ids.is_some())
}

fn task_path(listed: Tid, name: &str) -> Text<48> {
    Text::format(format_args!("/proc/self/task/{listed}/{name}"))
}

fn parse_task_file<T>(tid: Tid, name: &str, parse: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
    let mut listed = (!is_foreign()).then_some(tid);
    if listed.is_none() {
        for_each_foreign_task(|found, own| listed = listed.or((own == tid).then_some(found)));
    }
    File::parse(task_path(listed?, name).as_c_str(), parse)
}

pub fn thread_name(tid: Tid) -> Text<20> {
    let mut text = Text::new();
    parse_task_file(tid, "comm", |name| Some(_ = text.push(name.trim_ascii_end())));
    text
}

/// Whether the thread will never run the program's code: it has ended, or works for io_uring.
pub fn is_inert(tid: Tid) -> bool {
    const IO_WORKER: u32 = 0x10;
    let inert =
        |stat: &[u8]| Some(stat_field(stat, 3)? == b"Z" || number::<u32>(stat_field(stat, 9)?)? & IO_WORKER != 0);
    parse_task_file(tid, "stat", inert).unwrap_or(false)
}

/// Visits every thread of the process.
pub fn for_each_thread(mut visit: impl FnMut(Tid)) -> Option<()> {
    if is_foreign() { for_each_foreign_task(|_, own| visit(own)) } else { for_each_task(visit) }
}

/// Visits both of the [`thread_ids`] of every thread.
fn for_each_foreign_task(mut visit: impl FnMut(Tid, Tid)) -> Option<()> {
    let mut is_whole = true;
    for_each_task(|listed| match thread_ids(task_path(listed, "status").as_c_str()) {
        // It has ended since.
        Ok(Some((_, 0))) | Err(Errno::ENOENT | Errno::ESRCH) => {}
        Ok(Some((_, own))) => visit(listed, own),
        _ => is_whole = false,
    })?;
    is_whole.then_some(())
}

fn for_each_task(mut visit: impl FnMut(Tid)) -> Option<()> {
    /// Offsets in a `linux_dirent64`.
    const LENGTH: usize = 16;
    const NAME: usize = 19;
    let directory = File::open(c"/proc/self/task").ok()?;
    let mut bytes = [0u8; 1024];
    loop {
        // SAFETY: the kernel writes within `bytes`.
        let len = unsafe { syscall!(SYS_getdents64, directory.descriptor(), bytes.as_mut_ptr(), bytes.len()) }.ok()?;
        if len == 0 {
            return Some(());
        }
        let mut entries = &bytes[..len];
        while !entries.is_empty() {
            let (entry, rest) = entries.split_at(u16::from_ne_bytes([entries[LENGTH], entries[LENGTH + 1]]).into());
            entry[NAME..].split(|&byte| byte == 0).next().and_then(number).map(&mut visit);
            entries = rest;
        }
    }
}

/// A line of `/proc/self/maps`.
pub struct Region<'a> {
    pub span: Span,
    permissions: &'a [u8],
    path: &'a [u8],
}

impl<'a> Region<'a> {
    fn parse(line: &'a [u8]) -> Option<Region<'a>> {
        let mut fields = fields(line);
        let (start, end) = core::str::from_utf8(fields.next()?).ok()?.split_once('-')?;
        let span = Span::new(usize::from_str_radix(start, 16).ok()?, usize::from_str_radix(end, 16).ok()?);
        Some(Region { span, permissions: fields.next()?, path: fields.nth(3).unwrap_or_default() })
    }

    /// Whether the program may have stored pointers here: memory of its own, but not shared
    /// files, devices, or the kernel's pages.
    pub fn may_hold_pointers(&self) -> bool {
        let starts = |prefixes: &[&[u8]]| prefixes.iter().any(|prefix| self.path.starts_with(prefix));
        let anonymous = self.path.is_empty() || starts(&[b"[heap", b"[stack", b"[anon", b"/dev/zero", b"/memfd:"]);
        match self.permissions {
            [b'r', b'w', _, b'p'] => anonymous || !starts(&[b"/dev/", b"["]),
            [b'r', ..] => anonymous,
            _ => false,
        }
    }

    pub fn is_writable(&self) -> bool {
        self.permissions.starts_with(b"rw")
    }

    /// Whether a page may hold data even though it is not mapped into this process.
    pub fn is_shared(&self) -> bool {
        self.permissions.ends_with(b"s")
    }
}

/// Visits the mappings of the process in address order.
pub fn for_each_region(mut visit: impl FnMut(Region<'_>)) -> Option<()> {
    // `self` names the main thread, whose files are empty once it has called `pthread_exit`.
    let maps = File::open(c"/proc/thread-self/maps").ok()?;
    maps.for_each_line(|line| Region::parse(line).map(&mut visit).unwrap_or_default()).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_with_a_parenthesis_does_not_shift_the_fields() {
        assert_eq!(stat_field(b"7 (a) b) R 1 2\n", 4), Some(&b"1"[..]));
    }

    #[test]
    fn the_calling_thread_is_listed() {
        let mut threads = Vec::new();
        for_each_thread(|tid| threads.push(tid)).unwrap();
        assert!(threads.contains(&crate::os::process::tid()));
    }

    #[test]
    fn only_the_programs_own_memory_may_hold_pointers() {
        for (rest, expected) in [
            ("rw-p 0 00:00 0", true),
            ("r--p 0 00:00 0", true),
            ("rw-p 0 08:01 9 /lib/a b.so", true),
            ("rw-s 0 00:01 9 /dev/zero (deleted)", true),
            ("---p 0 00:00 0", false),
            ("r--p 0 08:01 9 /lib/a.so", false),
            ("r--p 0 00:00 0 [vvar]", false),
            ("rw-s 0 00:05 9 /dev/dri/card0", false),
        ] {
            let line = format!("1000-3000 {rest}");
            assert_eq!(Region::parse(line.as_bytes()).unwrap().may_hold_pointers(), expected, "{rest}");
        }
    }
}

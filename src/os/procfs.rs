//! What `/proc` says about this process and its threads. Any of it may be missing.
//!
//! `thread-self` is used where it can be. `self` names the main thread, which has no memory once
//! it has called `pthread_exit`.

use core::ffi::CStr;

use super::file::{File, fields, number};
use super::print::Text;
use super::process::Tid;
use super::{Errno, syscall};
use crate::span::PAGE;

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
    File::parse(c"/proc/thread-self/stat", |stat| number(stat_field(stat, 20)?))
}

pub fn resident_bytes() -> Option<usize> {
    File::parse(c"/proc/thread-self/statm", |statm| number::<usize>(fields(statm).nth(1)?)?.checked_mul(PAGE))
}

const CAP_IPC_LOCK: u64 = 1 << 14;
const CAP_SYS_ADMIN: u64 = 1 << 21;

/// Whether a set of capabilities, in hexadecimal, has `capability` or cannot be read.
fn may_contain(set: &[u8], capability: u64) -> bool {
    let set = core::str::from_utf8(set).ok().and_then(|text| u64::from_str_radix(text, 16).ok());
    set.is_none_or(|set| set & capability != 0)
}

/// What a thread's `status` file says.
#[derive(Clone, Copy, Debug, Default)]
pub struct Status {
    /// How many seccomp filters it has. Before Linux 5.9, any number shows as one.
    pub filters: u32,
    /// Whether it has the right to install one.
    pub may_add_filters: bool,
    /// Whether `CAP_IPC_LOCK` is in its permitted set.
    pub has_lock_capability: bool,
    /// Memory that the kernel or a device may write behind the page tables' back.
    pub pinned_kib: Option<u64>,
    /// Private memory in swap.
    pub swapped_kib: Option<u64>,
    /// Its id as the process knows it, if `/proc` belongs to an outer PID namespace.
    pub(super) inner_tid: Option<Tid>,
}

impl Status {
    fn read(path: &CStr) -> Result<Status, Errno> {
        let mut status = Status::default();
        let mut is_empty = true;
        File::open(path)?.for_each_line(|line| {
            is_empty = false;
            status.note(line);
        })?;
        if is_empty { Err(Errno::EPROTO) } else { Ok(status) }
    }

    fn note(&mut self, line: &[u8]) {
        let mut fields = fields(line);
        let (Some(name), Some(value)) = (fields.next(), fields.next()) else { return };
        match name {
            b"Seccomp:" => self.filters = u32::from(value != b"0"),
            b"Seccomp_filters:" => self.filters = self.filters.max(number(value).unwrap_or(0)),
            b"NoNewPrivs:" => self.may_add_filters |= value != b"0",
            b"CapEff:" => self.may_add_filters |= may_contain(value, CAP_SYS_ADMIN),
            b"CapPrm:" => self.has_lock_capability = may_contain(value, CAP_IPC_LOCK),
            b"VmPin:" => self.pinned_kib = number(value),
            b"VmSwap:" => self.swapped_kib = number(value),
            b"NSpid:" => self.inner_tid = fields.last().and_then(number),
            _ => {}
        }
    }
}

/// The calling thread's status.
pub fn status() -> Result<Status, Errno> {
    Status::read(c"/proc/thread-self/status")
}

/// A thread's folder in `/proc/self/task`.
#[derive(Clone, Copy)]
pub struct Task {
    /// Its id as the process knows it.
    pub tid: Tid,
    /// Its id as `/proc` lists it.
    listed: Tid,
}

impl Task {
    pub fn find(tid: Tid) -> Option<Task> {
        if status().ok()?.inner_tid.is_none() {
            return Some(Task { tid, listed: tid });
        }
        let mut found = None;
        let visit = |task: Task| {
            if task.tid == tid {
                found = Some(task);
            }
        };
        for_each_task(visit).ok()?;
        found
    }

    fn path(listed: Tid, name: &str) -> Text<48> {
        Text::format(format_args!("/proc/self/task/{listed}/{name}"))
    }

    /// Whether it is known never to run the program's code: it has ended, or works for io_uring.
    pub fn is_inert(self) -> bool {
        const IO_WORKER: u32 = 0x10;
        let inert =
            |stat: &[u8]| Some(stat_field(stat, 3)? == b"Z" || number::<u32>(stat_field(stat, 9)?)? & IO_WORKER != 0);
        File::parse(Task::path(self.listed, "stat").as_c_str(), inert) == Some(true)
    }
}

/// The thread's name, or nothing.
pub fn thread_name(tid: Tid) -> Text<20> {
    let read = |name: &[u8]| {
        let mut text = Text::new();
        text.push(name.trim_ascii_end());
        Some(text)
    };
    let name = Task::find(tid).and_then(|task| File::parse(Task::path(task.listed, "comm").as_c_str(), read));
    name.unwrap_or(Text::new())
}

/// Visits the threads of the process. It may miss some while others are ending.
pub fn for_each_task(mut visit: impl FnMut(Task)) -> Result<(), Errno> {
    let is_foreign = status()?.inner_tid.is_some();
    for_each_listed(|listed| {
        if !is_foreign {
            visit(Task { tid: listed, listed });
            return Ok(());
        }
        match Status::read(Task::path(listed, "status").as_c_str()).map(|status| status.inner_tid) {
            // It has ended since.
            Ok(Some(0)) | Err(Errno::ENOENT | Errno::ESRCH) => {}
            Ok(Some(tid)) => visit(Task { tid, listed }),
            Ok(None) => return Err(Errno::EPROTO),
            Err(error) => return Err(error),
        }
        Ok(())
    })
}

fn for_each_listed(mut visit: impl FnMut(Tid) -> Result<(), Errno>) -> Result<(), Errno> {
    /// Offsets in a `linux_dirent64`.
    const LENGTH: usize = 16;
    const NAME: usize = 19;
    let directory = File::open(c"/proc/self/task")?;
    let mut bytes = [0u8; 1024];
    loop {
        // SAFETY: the kernel writes within `bytes`.
        let len = unsafe { syscall!(SYS_getdents64, directory.descriptor(), bytes.as_mut_ptr(), bytes.len()) }?;
        if len == 0 {
            return Ok(());
        }
        let mut entries = &bytes[..len];
        while !entries.is_empty() {
            let (entry, rest) = entries.split_at(u16::from_ne_bytes([entries[LENGTH], entries[LENGTH + 1]]).into());
            if let Some(listed) = entry[NAME..].split(|&byte| byte == 0).next().and_then(number) {
                visit(listed)?;
            }
            entries = rest;
        }
    }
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
        for_each_task(|task| threads.push(task.tid)).unwrap();
        assert!(threads.contains(&crate::os::process::tid()));
    }

    #[test]
    fn a_containers_status_is_understood() {
        let mut status = Status::default();
        let text = "NSpid:\t900\t7\nVmPin:\t  8 kB\nCapEff:\t00000000a80425fb\nNoNewPrivs:\t0\nSeccomp:\t2";
        for line in text.lines() {
            status.note(line.as_bytes());
        }
        assert_eq!((status.inner_tid, status.pinned_kib), (Some(7), Some(8)));
        assert_eq!((status.filters, status.may_add_filters), (1, false));
    }
}

//! The processes that descend from one, as `/proc` lists them.

use std::fs;

use nix::libc;

/// The signal that asks the library for a report. glibc keeps it for itself, so no program blocks it.
const REQUEST: i32 = 32;

/// A field of a process's `status` file.
fn field(pid: i32, name: &str) -> Option<String> {
    let status = fs::read(format!("/proc/{pid}/status")).ok()?;
    let status = String::from_utf8_lossy(&status);
    status.lines().find_map(|line| Some(line.strip_prefix(name)?.strip_prefix(':')?.trim().to_owned()))
}

pub fn parent(pid: i32) -> Option<i32> {
    field(pid, "PPid")?.parse().ok()
}

/// When a process started, which tells it from an earlier one with the same id.
pub fn birth(pid: i32) -> Option<u64> {
    /// Counted from the end of the name, which may hold anything.
    const START_TIME: usize = 19;
    let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
    String::from_utf8_lossy(&stat).rsplit_once(')')?.1.split_whitespace().nth(START_TIME)?.parse().ok()
}

/// Every process, with its parent.
fn all() -> Vec<(i32, i32)> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let pids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    pids.filter_map(|pid| Some((pid, parent(pid)?))).collect()
}

pub fn children(pid: i32) -> Vec<i32> {
    all().into_iter().filter(|&(_, parent)| parent == pid).map(|(child, _)| child).collect()
}

/// The process, and all that descend from it.
pub fn with_descendants(pid: i32) -> Vec<i32> {
    let all = all();
    let mut found = vec![pid];
    let mut next = 0;
    while let Some(&elder) = found.get(next) {
        found.extend(all.iter().filter(|&&(_, parent)| parent == elder).map(|&(child, _)| child));
        next += 1;
    }
    found
}

/// Whether a process is alive and has the library's handler. Without that, a request would kill it.
pub fn takes_requests(pid: i32) -> bool {
    let caught = field(pid, "SigCgt").and_then(|mask| u64::from_str_radix(&mask, 16).ok()).unwrap_or(0);
    // The main thread may have ended before the others.
    let has_ended =
        || field(pid, "State").is_none_or(|it| it.starts_with('Z')) && field(pid, "Threads").is_none_or(|it| it == "1");
    caught & 1 << (REQUEST - 1) != 0 && !has_ended()
}

/// Asks for a report. If that fails, the caller learns it from getting none.
pub fn send_request(pid: i32, token: u32) {
    /// The kernel's `siginfo_t` for a timer, which is the one sort of pending signal that `exec` discards.
    #[repr(C)]
    struct Info {
        signal: i32,
        error: i32,
        code: i32,
        union_alignment: [usize; 0],
        timer: i32,
        overruns: i32,
        value: usize,
        rest: [u8; size_of::<libc::siginfo_t>()],
    }
    let info = Info {
        signal: REQUEST,
        error: 0,
        code: libc::SI_TIMER,
        union_alignment: [],
        timer: 0,
        overruns: 0,
        value: token as usize,
        rest: [0; size_of::<libc::siginfo_t>()],
    };
    // SAFETY: the kernel only reads the record, which is long enough.
    unsafe { libc::syscall(libc::SYS_rt_sigqueueinfo, pid, REQUEST, &raw const info) };
}

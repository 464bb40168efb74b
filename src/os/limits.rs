//! How much processor and memory the process may use.

use super::file::{File, fields, number};
use super::print::Text;

/// Visits the directory of each control group that limits `controller`, in either version:
/// the process's own, and its ancestors. A container sees only the lower part of that path.
fn for_each_group(controller: &str, mut visit: impl FnMut(&Group<'_>)) {
    let Ok(membership) = File::open(c"/proc/thread-self/cgroup") else { return };
    // Groups that cannot be read set no limit.
    let _ = membership.for_each_line(|line| {
        let mut parts = line.splitn(3, |&byte| byte == b':').skip(1);
        let (Some(controllers), Some(mut path)) = (parts.next(), parts.next()) else { return };
        let mount = match controllers {
            b"" => "",
            _ if controllers.split(|&byte| byte == b',').any(|name| name == controller.as_bytes()) => controller,
            _ => return,
        };
        loop {
            visit(&Group { mount, path });
            let Some(slash) = path.iter().rposition(|&byte| byte == b'/') else { return };
            path = &path[..slash];
        }
    });
}

struct Group<'a> {
    mount: &'a str,
    path: &'a [u8],
}

impl Group<'_> {
    fn path(&self, file: &str) -> Text<600> {
        let mut path = Text::format(format_args!("/sys/fs/cgroup/{}", self.mount));
        path.push(self.path).push(b"/").push(file.as_bytes());
        path
    }

    /// The number in field `index` of a file. No limit reads as "max" or -1, and gives `None`.
    fn read(&self, file: &str, index: usize) -> Option<u64> {
        File::parse(self.path(file).as_c_str(), |text| number(fields(text).nth(index)?))
    }

    /// The bytes of files and kernel objects that are only cached. Shared memory is not among them.
    fn reclaimable(&self) -> Option<u64> {
        let names: &[&[u8]] = match self.mount {
            "" => &[b"active_file", b"inactive_file", b"slab_reclaimable"],
            _ => &[b"total_active_file", b"total_inactive_file"],
        };
        let mut bytes = 0u64;
        let add = |line: &[u8]| {
            let mut fields = fields(line);
            if fields.next().is_some_and(|name| names.contains(&name)) {
                bytes = bytes.saturating_add(fields.next().and_then(number).unwrap_or(0));
            }
        };
        File::open(self.path("memory.stat").as_c_str()).ok()?.for_each_line(add).ok()?;
        Some(bytes)
    }
}

/// A control group that limits memory.
#[derive(Clone, Copy)]
pub struct MemoryGroup {
    pub limit: usize,
    /// What all its processes use, less what the kernel can reclaim by dropping its caches.
    pub used: Option<usize>,
}

/// Visits the control groups whose memory limits are within the address space.
pub fn for_each_memory_group(mut visit: impl FnMut(MemoryGroup)) {
    let in_bytes = |bytes: u64| usize::try_from(bytes).unwrap_or(usize::MAX);
    for_each_group("memory", |group| {
        let is_version_2 = group.mount.is_empty();
        let limits: &[_] = if is_version_2 { &["memory.max", "memory.high"] } else { &["memory.limit_in_bytes"] };
        if let Some(limit) = limits.iter().filter_map(|file| group.read(file, 0)).min()
            && limit >> super::arch::ADDRESS_BITS == 0
        {
            let usage = group.read(if is_version_2 { "memory.current" } else { "memory.usage_in_bytes" }, 0);
            let used = usage.and_then(|usage| Some(usage.saturating_sub(group.reclaimable()?)));
            visit(MemoryGroup { limit: in_bytes(limit), used: used.map(in_bytes) });
        }
    });
}

/// How many threads can run at once, by affinity and quota.
pub fn processors() -> usize {
    use nix::sched::{CpuSet, sched_getaffinity};
    let mut least = match sched_getaffinity(nix::unistd::Pid::from_raw(super::process::pid())) {
        Ok(allowed) => (0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true)).count() as u64,
        Err(_) => 1,
    };
    for_each_group("cpu", |group| {
        let version_2 = || group.read("cpu.max", 0).zip(group.read("cpu.max", 1));
        let version_1 = || group.read("cpu.cfs_quota_us", 0).zip(group.read("cpu.cfs_period_us", 0));
        if let Some((quota, period)) = version_2().or_else(version_1) {
            least = least.min(quota.div_ceil(period.max(1)));
        }
    });
    least.max(1) as usize
}

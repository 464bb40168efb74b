//! How much processor and memory the process may use.

use super::file::{File, fields, number};
use super::print::Text;

/// Visits the directory of each control group that limits `controller`, in either version:
/// the process's own, and its ancestors. A container sees only the lower part of that path.
fn for_each_group(controller: &str, mut visit: impl FnMut(&Group<'_>)) {
    let Ok(membership) = File::open(c"/proc/self/cgroup") else { return };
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
    /// The number in field `index` of a file. No limit reads as "max" or -1, and gives `None`.
    fn read(&self, file: &str, index: usize) -> Option<u64> {
        let mut path = Text::<600>::format(format_args!("/sys/fs/cgroup/{}", self.mount));
        path.push(self.path).push(b"/").push(file.as_bytes());
        File::parse(path.as_c_str(), |text| number(fields(text).nth(index)?))
    }
}

/// The control group's memory limit, if it is within the address space.
pub fn memory() -> Option<usize> {
    let mut least = u64::MAX;
    for_each_group("memory", |group| {
        let limits = ["memory.max", "memory.high", "memory.limit_in_bytes"].map(|file| group.read(file, 0));
        least = limits.into_iter().flatten().fold(least, u64::min);
    });
    (least >> super::arch::ADDRESS_BITS == 0).then_some(least as usize)
}

/// How many threads can run at once, by affinity and quota.
pub fn processors() -> usize {
    let allowed = nix::sched::sched_getaffinity(nix::unistd::Pid::from_raw(super::process::pid()));
    let count =
        |set: nix::sched::CpuSet| (0..nix::sched::CpuSet::count()).filter(|&cpu| set.is_set(cpu) == Ok(true)).count();
    let mut least = allowed.map_or(1, count) as u64;
    for_each_group("cpu", |group| {
        let version_2 = || group.read("cpu.max", 0).zip(group.read("cpu.max", 1));
        let version_1 = || group.read("cpu.cfs_quota_us", 0).zip(group.read("cpu.cfs_period_us", 0));
        if let Some((quota, period)) = version_2().or_else(version_1) {
            least = least.min(quota.div_ceil(period.max(1)));
        }
    });
    least.max(1) as usize
}

//! The mappings of the process, as `/proc` lists them.

use super::Errno;
use super::file::{File, fields};
use crate::span::Span;

/// How to find the pages of a region that hold data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backing {
    /// This process's page tables show them.
    Private,
    /// Another process may have written a page that this one has never touched.
    Shared,
    /// Likewise, and the kernel will not say which.
    SharedHuge,
}

/// A line of `/proc/self/maps`.
pub struct Region<'a> {
    pub span: Span,
    permissions: &'a [u8],
    path: &'a [u8],
    is_deleted: bool,
}

impl<'a> Region<'a> {
    fn parse(line: &'a [u8]) -> Option<Region<'a>> {
        let mut fields = fields(line);
        let (start, end) = core::str::from_utf8(fields.next()?).ok()?.split_once('-')?;
        Some(Region {
            span: Span::new(usize::from_str_radix(start, 16).ok()?, usize::from_str_radix(end, 16).ok()?),
            permissions: fields.next().filter(|permissions| permissions.len() == 4)?,
            path: fields.nth(3).unwrap_or_default(),
            is_deleted: line.ends_with(b" (deleted)"),
        })
    }

    fn path_starts(&self, prefixes: &[&str]) -> bool {
        prefixes.iter().any(|prefix| self.path.starts_with(prefix.as_bytes()))
    }

    /// Whether it is memory with no file that others could open, however the kernel names that.
    fn is_anonymous(&self) -> bool {
        self.path.is_empty()
            || self.path_starts(&["[heap", "[stack", "[anon", "/dev/zero", "/memfd:"])
            || (self.is_deleted && self.path_starts(&["/SYSV", "/anon_hugepage", "/secretmem", "/dev/shm/"]))
    }

    /// Whether it is a device or one of the kernel's pages, where a read may have effects.
    fn is_special(&self) -> bool {
        self.path_starts(&["/dev/", "["]) && !self.path_starts(&["/dev/shm/", "/dev/hugepages/"])
    }

    /// Whether the program may have stored pointers here: anonymous memory, or its own copy of a file.
    pub fn may_hold_pointers(&self) -> bool {
        // On x86, what can be written can be read.
        let is_accessible = self.is_writable() || self.permissions[0] == b'r';
        let is_own_copy = self.is_writable() && self.backing() == Backing::Private && !self.is_special();
        (is_accessible && self.is_anonymous()) || is_own_copy
    }

    pub fn is_writable(&self) -> bool {
        self.permissions[1] == b'w'
    }

    pub fn backing(&self) -> Backing {
        match self.permissions[3] {
            b's' if self.path_starts(&["/anon_hugepage"]) => Backing::SharedHuge,
            b's' => Backing::Shared,
            _ => Backing::Private,
        }
    }
}

/// Visits the regions in address order. Fails unless it has understood every line.
pub fn for_each(mut visit: impl FnMut(Region<'_>)) -> Result<(), Errno> {
    let mut lines = 0;
    let mut understood = 0;
    // `self` names the main thread, whose files are empty once it has called `pthread_exit`.
    File::open(c"/proc/thread-self/maps")?.for_each_line(|line| {
        lines += 1;
        if let Some(region) = Region::parse(line) {
            understood += 1;
            visit(region);
        }
    })?;
    if lines > 0 && understood == lines { Ok(()) } else { Err(Errno::EPROTO) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_programs_own_memory_may_hold_pointers() {
        for (rest, expected) in [
            ("rw-p 0 00:00 0", true),
            ("r--p 0 00:00 0", true),
            ("-w-p 0 00:00 0", true),
            ("rw-p 0 08:01 9 /lib/a b.so", true),
            ("rw-p 0 00:1a 9 /dev/shm/table", true),
            ("rw-s 0 00:1a 9 /dev/shm/#9 (deleted)", true),
            ("rw-s 0 00:01 9 /dev/zero (deleted)", true),
            ("rw-s 0 00:01 9 /SYSV00000000 (deleted)", true),
            ("rw-s 0 00:10 9 /anon_hugepage (deleted)", true),
            ("---p 0 00:00 0", false),
            ("r--p 0 08:01 9 /lib/a.so", false),
            ("rw-s 0 08:01 9 /var/database", false),
            ("r--p 0 00:00 0 [vvar]", false),
            ("rw-p 0 00:05 9 /dev/fb0", false),
            ("rw-s 0 00:05 9 /dev/dri/card0", false),
        ] {
            let line = format!("1000-3000 {rest}");
            assert_eq!(Region::parse(line.as_bytes()).unwrap().may_hold_pointers(), expected, "{rest}");
        }
    }
}

//! A path from a setting, to be written later.

use core::ffi::CStr;
use core::fmt::Write;

use crate::collect::lock;
use crate::os::print::Text;
use crate::os::{Mapping, file, process};

const PATH_MAX: usize = libc::PATH_MAX as usize;

/// It is a copy, and absolute, since the program may overwrite its environment or change directory.
#[derive(Clone, Copy)]
pub struct Destination {
    directory: &'static [u8],
    pattern: &'static [u8],
}

impl Destination {
    pub fn new(pattern: &CStr) -> Option<Destination> {
        let pattern = pattern.to_bytes();
        let _locked = lock();
        let memory = Mapping::new(pattern.len() + PATH_MAX).ok()?.leak();
        // SAFETY: the memory is ours for ever.
        let memory = unsafe { core::slice::from_raw_parts_mut(memory.start as *mut u8, memory.len()) };
        let (copy, rest) = memory.split_at_mut(pattern.len());
        copy.copy_from_slice(pattern);
        let directory = file::working_directory(rest).filter(|_| !pattern.starts_with(b"/"));
        Some(Destination { directory: directory.unwrap_or_default(), pattern: copy })
    }

    /// The path, with this process's id for each `%p`. One that is cut short is too long to open.
    pub fn path(self) -> Text<{ PATH_MAX + 1 }> {
        let mut path = Text::new();
        let mut rest = self.pattern;
        if !self.directory.is_empty() {
            path.push(self.directory).push(b"/");
        }
        while let Some(index) = rest.windows(2).position(|pair| pair == b"%p") {
            // Writing to a `Text` cannot fail.
            let _ = write!(path.push(&rest[..index]), "{}", process::pid());
            rest = &rest[index + 2..];
        }
        path.push(rest);
        path
    }
}

//! Where a module's file is.

use core::ffi::CStr;

use super::module::Module;
use crate::containers::Buffer;
use crate::os::file::{File, fields};
use crate::span::Span;

/// A path and its final NUL, kept off the stack because the caller's may be small.
pub struct Path(Buffer<u8>);

impl Path {
    /// The loader has no name for the program, and a relative name goes stale with `chdir`. The
    /// kernel knows both, even for a program that was started as an argument of the loader.
    pub fn of(module: Module) -> Option<Self> {
        let name = module.name().to_bytes();
        let mapped = || Self::mapped_at(module.segment(libc::PT_LOAD)?.start);
        match name {
            [b'/', ..] => Self::new(name),
            [] => mapped().or_else(|| Self::new(name_given_to_exec()?.to_bytes())),
            _ => mapped().or_else(|| Self::new(name)),
        }
    }

    pub fn as_c_str(&self) -> &CStr {
        CStr::from_bytes_until_nul(&self.0).unwrap_or_default()
    }

    fn new(name: &[u8]) -> Option<Self> {
        let mut path = Buffer::filled(name.len() + 1, 0).ok()?;
        path[..name.len()].copy_from_slice(name);
        Some(Self(path))
    }

    /// Each line of the file is `START-END`, four fields without a slash, and the path if any.
    fn mapped_at(address: usize) -> Option<Self> {
        let maps = File::open(c"/proc/self/maps").ok()?;
        let mut chunk = [0; 512];
        let mut line = Buffer::new();
        loop {
            let count = maps.read(&mut chunk).ok().filter(|&count| count > 0)?;
            for piece in chunk[..count].split_inclusive(|&byte| byte == b'\n') {
                line.extend(piece).ok()?;
                let Some(whole) = line.strip_suffix(b"\n") else { continue };
                if addresses(whole)?.contains(address) {
                    return Self::new(&whole[whole.iter().position(|&byte| byte == b'/')?..]);
                }
                line.clear();
            }
        }
    }
}

fn addresses(line: &[u8]) -> Option<Span> {
    let (start, end) = str::from_utf8(fields(line).next()?).ok()?.split_once('-')?;
    Some(Span::new(usize::from_str_radix(start, 16).ok()?, usize::from_str_radix(end, 16).ok()?))
}

fn name_given_to_exec() -> Option<&'static CStr> {
    // SAFETY: no preconditions.
    let name = unsafe { libc::getauxval(libc::AT_EXECFN) };
    // SAFETY: the kernel put a C string there, at the top of the first stack.
    (name != 0).then(|| unsafe { CStr::from_ptr(name as *const _) })
}

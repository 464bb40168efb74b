//! Where a module's file is.

use super::file::{File, Mapping};
use super::module::Module;
use core::ffi::CStr;

/// A path, kept off the stack because the caller's may be small.
pub struct Path(Mapping);

impl Path {
    /// The loader has no name for the program, and a relative name goes stale with `chdir`. The
    /// kernel knows both, even for a program that was started as an argument of the loader.
    pub fn of(module: Module) -> Option<Self> {
        let name = module.name();
        let mapped = || Self::mapped_at(module.segment(libc::PT_LOAD)?.start);
        match name.to_bytes() {
            [b'/', ..] => Self::copy(name),
            [] => mapped().or_else(|| Self::copy(name_given_to_exec()?)),
            _ => mapped().or_else(|| Self::copy(name)),
        }
    }

    pub fn as_c_str(&self) -> &CStr {
        CStr::from_bytes_until_nul(self.0.bytes()).unwrap_or_default()
    }

    fn copy(name: &CStr) -> Option<Self> {
        Self::collect(name.to_bytes().iter().copied())
    }

    fn collect(bytes: impl Iterator<Item = u8>) -> Option<Self> {
        let fill = |buffer: &mut [u8]| buffer.iter_mut().zip(bytes).for_each(|(to, b)| *to = b);
        let path = Self(Mapping::filled(libc::PATH_MAX as usize, fill)?);
        (!path.as_c_str().is_empty()).then_some(path)
    }

    /// Each line of the file is `START-END`, four fields without a slash, and the path if any.
    fn mapped_at(address: usize) -> Option<Self> {
        let mut maps = File::open(c"/proc/self/maps")?.bytes();
        loop {
            let range = hexadecimal(&mut maps)?..hexadecimal(&mut maps)?;
            let rest_of_line = maps.by_ref().take_while(|&byte| byte != b'\n');
            if range.contains(&address) {
                return Self::collect(rest_of_line.skip_while(|&byte| byte != b'/'));
            }
            rest_of_line.for_each(drop);
        }
    }
}

/// Reads a number and the byte that ends it.
fn hexadecimal(input: &mut impl Iterator<Item = u8>) -> Option<usize> {
    let digits = input.map_while(|byte| char::from(byte).to_digit(16));
    digits.map(|it| it as usize).reduce(|sum, it| sum << 4 | it)
}

fn name_given_to_exec() -> Option<&'static CStr> {
    // SAFETY: no preconditions.
    let name = unsafe { libc::getauxval(libc::AT_EXECFN) };
    // SAFETY: the kernel put a C string there, at the top of the first stack.
    (name != 0).then(|| unsafe { CStr::from_ptr(name as *const _) })
}

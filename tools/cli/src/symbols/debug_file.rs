//! Finds debug information that was split from its module, in the places where GDB looks.

use object::Object;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

const DEBUG_ROOT: &str = "/usr/lib/debug";

/// The separate debug file of `module`, which was read from `path`.
pub fn find(path: &Path, module: &object::File) -> Option<PathBuf> {
    let installed = module.build_id().ok().flatten().and_then(by_build_id);
    installed.or_else(|| by_debug_link(path, module))
}

/// The file with the parts that `dwz` found several debug files to share.
pub fn find_supplement(path: &Path, debug: &object::File) -> Option<PathBuf> {
    let (name, build_id) = debug.gnu_debugaltlink().ok()??;
    let named = path.canonicalize().ok()?.with_file_name(OsStr::from_bytes(name));
    by_build_id(build_id).or(named.is_file().then_some(named))
}

fn by_build_id(id: &[u8]) -> Option<PathBuf> {
    let (first, rest) = id.split_first()?;
    let rest: String = rest.iter().map(|byte| format!("{byte:02x}")).collect();
    let path = PathBuf::from(format!("{DEBUG_ROOT}/.build-id/{first:02x}/{rest}.debug"));
    path.is_file().then_some(path)
}

fn by_debug_link(path: &Path, module: &object::File) -> Option<PathBuf> {
    let (name, checksum) = module.gnu_debuglink().ok()??;
    let path = path.canonicalize().ok()?;
    let beside = path.parent()?;
    let mirror = Path::new(DEBUG_ROOT).join(beside.strip_prefix("/").ok()?);
    [beside, &beside.join(".debug"), &mirror]
        .map(|directory| directory.join(OsStr::from_bytes(name)))
        .into_iter()
        .find(|it| fs::read(it).is_ok_and(|data| crc32fast::hash(&data) == checksum))
}

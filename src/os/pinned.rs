//! Whether the kernel may write to the process's memory through a mapping of its own, with no fault.
//!
//! `VmPin` counts most such pages. But from Linux 7.2 on it leaves out the buffers of an io_uring that was
//! made with `CAP_IPC_LOCK`, so a process that may have had that capability must have no ring at all.

use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::file::File;
use super::{Errno, procfs, syscall};

const RING_NAME: &[u8] = b"anon_inode:[io_uring]\0";

/// An ioctl of Linux 6.11, which is far quicker than reading all of `maps`.
const PROCMAP_QUERY: usize = 0xc068_6611;
const WRITABLE: u64 = 0x02;
const SHARED: u64 = 0x08;
const COVERING_OR_NEXT: u64 = 0x10;

/// The kernel's `procmap_query`.
#[repr(C)]
#[derive(Default)]
struct Query {
    size: u64,
    flags: u64,
    address: u64,
    start: u64,
    end: u64,
    other_answers: [u64; 5],
    name_size: u32,
    build_id_size: u32,
    name: u64,
    build_id: u64,
}

/// The first shared and writable mapping that ends after `address`. It fills in `name`, unless that is empty.
fn next_shared(maps: &File, address: u64, name: &mut [u8]) -> Result<Query, Errno> {
    let mut query = Query {
        size: size_of::<Query>() as u64,
        flags: WRITABLE | SHARED | COVERING_OR_NEXT,
        address,
        name_size: name.len() as u32,
        name: if name.is_empty() { 0 } else { name.as_mut_ptr() as usize as u64 },
        ..Query::default()
    };
    // SAFETY: a `procmap_query`, whose name is ours to write.
    unsafe { syscall!(SYS_ioctl, maps.descriptor(), PROCMAP_QUERY, core::ptr::from_mut(&mut query)) }?;
    Ok(query)
}

/// It says no on a kernel that is too old to ask, which counts every ring's buffers.
fn has_ring() -> Result<bool, Errno> {
    let maps = File::open(c"/proc/thread-self/maps")?;
    let mut address = 0;
    loop {
        let mapping = match next_shared(&maps, address, &mut []) {
            Ok(mapping) => mapping,
            Err(Errno::ENOENT | Errno::ENOTTY) => return Ok(false),
            Err(error) => return Err(error),
        };
        let mut name = [0; RING_NAME.len()];
        match next_shared(&maps, mapping.start, &mut name) {
            Ok(_) if name == RING_NAME => return Ok(true),
            // Its name is longer, or it has just gone.
            Ok(_) | Err(Errno::ENAMETOOLONG | Errno::E2BIG | Errno::ENOENT) => address = mapping.end,
            Err(error) => return Err(error),
        }
    }
}

/// A server may make its ring as root, and give up every capability before the first collection.
fn began_privileged() -> bool {
    // SAFETY: it only reads what the kernel passed to the program.
    unsafe { libc::getauxval(libc::AT_EUID) == 0 || libc::getauxval(libc::AT_SECURE) != 0 }
}

pub fn may_have_pinned_pages() -> Result<bool, Errno> {
    static HAS_HAD_CAPABILITY: AtomicBool = AtomicBool::new(false);
    let status = procfs::status()?;
    HAS_HAD_CAPABILITY.fetch_or(status.has_lock_capability, Relaxed);
    if status.pinned_kib != Some(0) {
        return Ok(true);
    }
    if HAS_HAD_CAPABILITY.load(Relaxed) || began_privileged() { has_ring() } else { Ok(false) }
}

//! Saying one thing to a local socket that has an abstract name.

use super::sandbox::Filter;
use super::{Errno, syscall};

/// Sends an empty datagram. It never waits, and keeps no descriptor.
pub fn knock(name: &[u8]) -> Result<(), Errno> {
    if Filter::current() == Filter::Strict {
        return Err(Errno::EPERM);
    }
    // An abstract name begins with a NUL.
    let mut address = libc::sockaddr_un { sun_family: libc::AF_UNIX as _, sun_path: [0; 108] };
    for (slot, &byte) in address.sun_path[1..].iter_mut().zip(name) {
        *slot = byte as _;
    }
    let length = size_of::<libc::sa_family_t>() + 1 + name.len();
    // SAFETY: the kernel only reads the address, and refuses a length beyond it. The descriptor is ours.
    unsafe {
        let socket = syscall!(SYS_socket, libc::AF_UNIX, libc::SOCK_DGRAM | libc::SOCK_CLOEXEC, 0)?;
        let sent = syscall!(SYS_sendto, socket, 0, 0, libc::MSG_DONTWAIT, &raw const address, length);
        syscall!(SYS_close, socket)?;
        sent?;
    }
    Ok(())
}

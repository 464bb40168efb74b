//! A connection to a local socket that has an abstract name. These calls are cancellation points.

use core::ffi::c_int;

use super::Errno;
use super::file::{File, retry};

/// How long the other side may keep us waiting.
const PATIENCE_SECONDS: libc::time_t = 60;

/// Closed on drop.
pub struct Socket(File);

impl Socket {
    pub fn connect(name: &[u8]) -> Result<Socket, Errno> {
        // SAFETY: no memory is involved.
        let descriptor =
            Errno::result(unsafe { libc::socket(libc::AF_UNIX, libc::SOCK_STREAM | libc::SOCK_CLOEXEC, 0) })?;
        let socket = Socket(File::adopt(descriptor as usize));
        let patience = libc::timeval { tv_sec: PATIENCE_SECONDS, tv_usec: 0 };
        for option in [libc::SO_RCVTIMEO, libc::SO_SNDTIMEO] {
            let length = size_of_val(&patience) as libc::socklen_t;
            // SAFETY: the kernel only reads the time.
            Errno::result(unsafe {
                libc::setsockopt(descriptor, libc::SOL_SOCKET, option, (&raw const patience).cast(), length)
            })?;
        }
        // An abstract name begins with a NUL.
        let mut address = libc::sockaddr_un { sun_family: libc::AF_UNIX as _, sun_path: [0; 108] };
        for (slot, &byte) in address.sun_path[1..].iter_mut().zip(name) {
            *slot = byte as _;
        }
        let length = (size_of::<libc::sa_family_t>() + 1 + name.len()) as libc::socklen_t;
        // SAFETY: the kernel only reads the address, and refuses a length beyond it.
        retry(|| Errno::result(unsafe { libc::connect(descriptor, (&raw const address).cast(), length) }).map(|_| 0))?;
        Ok(socket)
    }

    /// The user that the other side listens as.
    pub fn peer_user(&self) -> Result<u32, Errno> {
        let mut peer = libc::ucred { pid: 0, uid: 0, gid: 0 };
        let mut length = size_of_val(&peer) as libc::socklen_t;
        // SAFETY: the kernel writes no more than that length.
        Errno::result(unsafe {
            libc::getsockopt(
                self.0.descriptor(),
                libc::SOL_SOCKET,
                libc::SO_PEERCRED,
                (&raw mut peer).cast(),
                &mut length,
            )
        })?;
        Ok(peer.uid)
    }

    /// Sends all of `bytes`. It raises no `SIGPIPE`.
    pub fn send(&self, mut bytes: &[u8]) -> Result<(), Errno> {
        while !bytes.is_empty() {
            // SAFETY: the kernel reads within `bytes`.
            let send =
                || unsafe { libc::send(self.0.descriptor(), bytes.as_ptr().cast(), bytes.len(), libc::MSG_NOSIGNAL) };
            let count = retry(|| Errno::result(send()).map(|count| count as usize))?;
            bytes = &bytes[count..];
        }
        Ok(())
    }

    /// Waits for one byte, and returns the file that came with it, if any.
    pub fn await_answer(&self) -> Result<Option<File>, Errno> {
        #[repr(C)]
        struct Control {
            header: libc::cmsghdr,
            descriptor: c_int,
        }
        let mut byte = 0_u8;
        let mut data = libc::iovec { iov_base: (&raw mut byte).cast(), iov_len: 1 };
        // SAFETY: all zeroes is an empty message, and an empty control record.
        let (mut message, mut control): (libc::msghdr, Control) = unsafe { core::mem::zeroed() };
        message.msg_iov = &raw mut data;
        message.msg_iovlen = 1;
        message.msg_control = (&raw mut control).cast();
        message.msg_controllen = size_of::<Control>();
        // SAFETY: the kernel writes within what the message describes.
        let mut receive = || unsafe { libc::recvmsg(self.0.descriptor(), &mut message, libc::MSG_CMSG_CLOEXEC) };
        if retry(|| Errno::result(receive()).map(|count| count as usize))? == 0 {
            return Err(Errno::ECONNRESET);
        }
        let has_file = message.msg_controllen > 0 && control.header.cmsg_type == libc::SCM_RIGHTS;
        Ok(has_file.then(|| File::adopt(control.descriptor as usize)))
    }
}

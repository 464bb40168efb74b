//! Messages and the log, each line formatted on the stack and written in one call.

use core::ffi::{CStr, c_int};
use core::fmt::{self, Write};

use super::file::{File, KeptFile, write_all};
use super::{Errno, Lock, keeping_errno};

/// Text of fewer than `N` bytes; what does not fit is cut. Invariant: a NUL follows it.
pub struct Text<const N: usize> {
    bytes: [u8; N],
    len: usize,
}

impl<const N: usize> Text<N> {
    pub const fn new() -> Self {
        Text { bytes: [0; N], len: 0 }
    }

    pub fn format(arguments: fmt::Arguments<'_>) -> Self {
        let mut text = Self::new();
        // Writing to a `Text` cannot fail.
        let _ = text.write_fmt(arguments);
        text
    }

    pub fn push(&mut self, bytes: &[u8]) -> &mut Self {
        let count = bytes.len().min(N - 1 - self.len);
        self.bytes[self.len..][..count].copy_from_slice(&bytes[..count]);
        self.len += count;
        self
    }

    pub fn as_c_str(&self) -> &CStr {
        CStr::from_bytes_until_nul(&self.bytes).unwrap_or_default()
    }
}

impl<const N: usize> Write for Text<N> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.push(text.as_bytes());
        Ok(())
    }
}

/// Shows bytes from the program on one line, whatever they hold.
pub struct Printable<'a>(pub &'a [u8]);

impl fmt::Display for Printable<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            for character in chunk.valid().chars() {
                if character.is_control() {
                    write!(out, "{}", character.escape_default())?;
                } else {
                    out.write_char(character)?;
                }
            }
            write!(out, "{}", chunk.invalid().escape_ascii())?;
        }
        Ok(())
    }
}

fn write_line(descriptor: c_int, arguments: fmt::Arguments<'_>) {
    let mut line = Text::<512>::format(format_args!("gleaner: {arguments}"));
    line.bytes[line.len] = b'\n';
    // There is nowhere to report that reporting failed.
    let _ = write_all(descriptor, &line.bytes[..=line.len]);
}

#[cold]
pub fn report_line(arguments: fmt::Arguments<'_>) {
    keeping_errno(|| write_line(libc::STDERR_FILENO, arguments));
}

#[cold]
pub fn report_and_abort(arguments: fmt::Arguments<'_>) -> ! {
    report_line(arguments);
    super::process::abort(Text::<256>::format(arguments).as_c_str())
}

/// Prints a C format of one word-sized argument to stderr.
///
/// # Safety
/// `format` must be a C string that consumes at most `argument`.
pub unsafe fn report_format(format: *const core::ffi::c_char, argument: usize) {
    let mut text = Text::<512>::new();
    keeping_errno(|| {
        // SAFETY: the caller's promise; the last byte stays NUL.
        unsafe { libc::snprintf(text.bytes.as_mut_ptr().cast(), text.bytes.len(), format, argument) };
        let _ = write_all(libc::STDERR_FILENO, text.as_c_str().to_bytes());
    });
}

enum Sink {
    Descriptor(c_int),
    /// Opened again if the program closes it.
    Path(&'static CStr, Option<KeptFile>),
}

/// Taken only under the collector's lock, so never held by a stopped thread or across a fork.
static LOG: Lock<Sink> = Lock::new(Sink::Descriptor(libc::STDERR_FILENO));

pub fn log_to_descriptor(descriptor: c_int) {
    *LOG.lock() = Sink::Descriptor(descriptor);
}

pub fn log_to_path(path: &'static CStr) -> Result<(), Errno> {
    *LOG.lock() = Sink::Path(path, KeptFile::new(File::append(path)?));
    Ok(())
}

fn log_descriptor() -> c_int {
    let descriptor = match &mut *LOG.lock() {
        Sink::Descriptor(descriptor) => Some(*descriptor),
        Sink::Path(path, file) => file.as_ref().and_then(KeptFile::descriptor).or_else(|| {
            *file = File::append(path).ok().and_then(KeptFile::new);
            file.as_ref()?.descriptor()
        }),
    };
    descriptor.unwrap_or(libc::STDERR_FILENO)
}

#[cold]
pub fn log_line(arguments: fmt::Arguments<'_>) {
    keeping_errno(|| write_line(log_descriptor(), arguments));
}

/// Writes text of the program's to the log as it is. The caller holds the collector's lock.
pub fn log_text(text: &[u8]) {
    // There is nowhere to report that logging failed.
    let _ = write_all(log_descriptor(), text);
}

/// Tells the user on stderr that something is wrong.
macro_rules! report {
    ($($argument:tt)*) => { $crate::os::print::report_line(format_args!($($argument)*)) };
}

/// Writes a line that the user asked for. The caller holds the collector's lock.
macro_rules! log {
    ($($argument:tt)*) => { $crate::os::print::log_line(format_args!($($argument)*)) };
}

/// Reports, and aborts.
macro_rules! fatal {
    ($($argument:tt)*) => { $crate::os::print::report_and_abort(format_args!($($argument)*)) };
}

pub(crate) use {fatal, log, report};

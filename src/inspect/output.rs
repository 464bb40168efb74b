//! Buffered writing, and JSON strings.

use core::ffi::c_int;
use core::fmt::{self, Display, Write};

use crate::containers::Buffer;
use crate::os::file::write_all;
use crate::os::{Errno, OutOfMemory};

/// Text on its way to a descriptor. `write!` on it returns nothing: the first failure is kept for
/// [`Output::finish`].
pub struct Output {
    /// With none, all the text is kept.
    descriptor: Option<c_int>,
    pending: Buffer<u8>,
    result: Result<(), Errno>,
}

impl Output {
    const BYTES: usize = 60 << 10;

    pub fn new(descriptor: c_int) -> Output {
        Output { descriptor: Some(descriptor), ..Output::in_memory() }
    }

    /// Keeps the text for [`Output::into_rest`].
    pub fn in_memory() -> Output {
        Output { descriptor: None, pending: Buffer::new(), result: Ok(()) }
    }

    pub fn write_fmt(&mut self, arguments: fmt::Arguments<'_>) {
        if self.result.is_ok() {
            self.result = append(&mut self.pending, arguments).map_err(Errno::from);
        }
        if self.pending.len() >= Self::BYTES {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let Some(descriptor) = self.descriptor else { return };
        if self.result.is_ok() {
            self.result = write_all(descriptor, &self.pending);
        }
        self.pending.clear();
    }

    /// Leaves it to the caller to write what is pending.
    pub fn into_rest(self) -> Result<Buffer<u8>, Errno> {
        self.result.map(|()| self.pending)
    }

    pub fn finish(mut self) -> Result<(), Errno> {
        self.flush();
        self.result
    }
}

/// Adds all of the text to a buffer, or none.
pub fn append(buffer: &mut Buffer<u8>, text: fmt::Arguments<'_>) -> Result<(), OutOfMemory> {
    let before = buffer.len();
    let mut sink = Pieces(|piece: &str| buffer.extend(piece.as_bytes()).map_err(|OutOfMemory| fmt::Error));
    if sink.write_fmt(text).is_err() {
        buffer.truncate(before);
        return Err(OutOfMemory);
    }
    Ok(())
}

/// Hands formatted text to a function.
struct Pieces<F>(F);

impl<F: FnMut(&str) -> fmt::Result> Write for Pieces<F> {
    fn write_str(&mut self, piece: &str) -> fmt::Result {
        self.0(piece)
    }
}

/// A JSON string, all in printable ASCII.
pub struct Quoted<T>(pub T);

impl<T: Display> Display for Quoted<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_char('"')?;
        let escape = |piece: &str| {
            piece.encode_utf16().try_for_each(|unit| match u8::try_from(unit).map(char::from) {
                Ok(special @ ('"' | '\\')) => write!(out, "\\{special}"),
                Ok(plain @ ' '..='~') => out.write_char(plain),
                _ => write!(out, "\\u{unit:04x}"),
            })
        };
        write!(Pieces(escape), "{}", self.0)?;
        out.write_char('"')
    }
}

/// A path need not be UTF-8, so each of its bytes becomes a character.
pub struct Bytes<'a>(pub &'a [u8]);

impl Display for Bytes<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|&byte| out.write_char(byte.into()))
    }
}

/// What comes before an item of a JSON array.
pub fn comma(index: usize) -> &'static str {
    if index == 0 { "" } else { "," }
}

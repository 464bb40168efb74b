//! The number formats of unwind tables.

/// `DW_EH_PE_*`: a format in the low four bits, and what the value is relative to in the high.
pub mod encoding {
    pub const FORMAT: u8 = 0x0f;
    pub const WORD: u8 = 0x00;
    pub const ULEB: u8 = 0x01;
    pub const U16: u8 = 0x02;
    pub const U32: u8 = 0x03;
    pub const U64: u8 = 0x04;
    pub const SLEB: u8 = 0x09;
    pub const I16: u8 = 0x0a;
    pub const I32: u8 = 0x0b;
    pub const I64: u8 = 0x0c;
    pub const ABSOLUTE: u8 = 0x00;
    pub const FROM_HERE: u8 = 0x10;
    pub const FROM_TABLE: u8 = 0x30;
}

/// A position in a loaded module's unwind tables, and the end of the record that it is in.
///
/// Like the C++ runtime, it trusts the lengths and links that the linker wrote.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reader {
    at: usize,
    end: usize,
}

impl Reader {
    /// # Safety
    /// `at` must lie in well-formed unwind tables that stay mapped while the reader is used.
    pub unsafe fn new(at: usize) -> Self {
        let end = usize::MAX;
        Self { at, end }
    }

    pub fn position(&self) -> usize {
        self.at
    }

    pub fn is_empty(&self) -> bool {
        self.at == self.end
    }

    /// Splits off the next `length` bytes.
    pub fn take(&mut self, length: usize) -> Option<Self> {
        let at = self.at;
        self.at = at.checked_add(length).filter(|&end| end <= self.end)?;
        Some(Self { at, end: self.at })
    }

    /// Splits off bytes that are preceded by their count.
    pub fn block(&mut self) -> Option<Self> {
        let length = self.uleb()?;
        self.take(length)
    }

    pub fn bytes<const N: usize>(&mut self) -> Option<[u8; N]> {
        let at = self.take(N)?.at;
        // SAFETY: the bytes lie in the tables, by the promise made to `new`.
        Some(unsafe { *core::ptr::with_exposed_provenance(at) })
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.bytes().map(u8::from_ne_bytes)
    }

    pub fn uleb(&mut self) -> Option<usize> {
        self.leb().map(|(value, _)| value as usize)
    }

    pub fn sleb(&mut self) -> Option<isize> {
        let (value, bits) = self.leb()?;
        let unused = u64::BITS.saturating_sub(bits);
        Some(((value << unused) as i64 >> unused) as isize)
    }

    /// The value, and the number of bits that it was written in.
    fn leb(&mut self) -> Option<(u64, u32)> {
        let mut value = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = self.u8()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some((value, shift + 7));
            }
        }
        None
    }

    /// A number in the format that `how` names. Negative ones wrap.
    pub fn number(&mut self, how: u8) -> Option<usize> {
        Some(match how & encoding::FORMAT {
            encoding::WORD => usize::from_ne_bytes(self.bytes()?),
            encoding::ULEB => self.uleb()?,
            encoding::SLEB => self.sleb()? as usize,
            encoding::U16 => u16::from_ne_bytes(self.bytes()?).into(),
            encoding::I16 => i16::from_ne_bytes(self.bytes()?) as usize,
            encoding::U32 => u32::from_ne_bytes(self.bytes()?) as usize,
            encoding::I32 => i32::from_ne_bytes(self.bytes()?) as usize,
            encoding::U64 | encoding::I64 => u64::from_ne_bytes(self.bytes()?) as usize,
            _ => return None,
        })
    }

    pub fn address(&mut self, how: u8) -> Option<usize> {
        let base = match how & !encoding::FORMAT {
            encoding::ABSOLUTE => 0,
            encoding::FROM_HERE => self.at,
            _ => return None,
        };
        Some(base.wrapping_add(self.number(how)?))
    }
}

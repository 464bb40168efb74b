//! Finds the `.eh_frame` records for a return address: its function's description (the FDE), and
//! the part which that shares with other functions (the CIE).

use super::cfi::{Machine, Units};
use super::loader;
use super::reader::{Reader, encoding};
use super::rule::Rule;

/// The rule for the frame that `pc` returns into, if there is one that a [`Rule`] can express.
pub fn rule_for(pc: usize) -> Option<Rule> {
    // A call that never returns may be the last instruction of its function.
    let call = pc.checked_sub(1)?;
    let mut fde = record_at(search(loader::eh_frame_hdr(call)?, call)?)?;
    let link = fde.position();
    let cie = Cie::parse(record_at(link.checked_sub(fde.number(encoding::U32)?)?)?)?;
    let start = fde.address(cie.address_encoding)?;
    let offset = call.checked_sub(start)?;
    if offset >= fde.number(cie.address_encoding)? {
        return None;
    }
    // SAFETY: the FDE says that these bytes are code of a loaded module.
    let code = unsafe { core::slice::from_raw_parts(start as *const u8, offset + 1) };
    if !ends_in_call(code) {
        return None;
    }
    if cie.has_augmentation {
        fde.block()?;
    }
    Machine::new(cie.units, cie.instructions)?.rule_at(offset, fde)
}

/// Tells a true return address from the made-up one at the top of a coroutine's stack, above which
/// there may be nothing to read.
fn ends_in_call(code: &[u8]) -> bool {
    const DIRECT_LENGTH: usize = 5;
    const INDIRECT_LENGTHS: [usize; 5] = [2, 3, 4, 6, 7];
    let last = |length| code.get(code.len().checked_sub(length)?..);
    let indirect = |length| matches!(last(length), Some([0xff, modrm, ..]) if modrm >> 3 & 7 == 2);
    matches!(last(DIRECT_LENGTH), Some([0xe8, ..])) || INDIRECT_LENGTHS.into_iter().any(indirect)
}

/// The address of the last FDE that starts at or before `pc`, from the table in `.eh_frame_hdr`.
fn search(mut header: Reader, pc: usize) -> Option<usize> {
    let base = header.position();
    let [version, pointer_encoding, count_encoding, table_encoding] = header.bytes()?;
    if version != 1 || table_encoding != encoding::FROM_TABLE | encoding::I32 {
        return None;
    }
    header.number(pointer_encoding)?;
    let count = header.number(count_encoding)?;
    // SAFETY: that many pairs follow, aligned because each field before them takes four bytes.
    let table = unsafe { core::slice::from_raw_parts(header.position() as *const [i32; 2], count) };
    let address = |offset: i32| base.wrapping_add_signed(offset as isize);
    let after = table.partition_point(|&[start, _]| address(start) <= pc);
    let [_, fde] = table[after.checked_sub(1)?];
    Some(address(fde))
}

/// The contents of a CIE or FDE that the tables link to.
fn record_at(address: usize) -> Option<Reader> {
    // SAFETY: the address comes from the tables themselves.
    let mut reader = unsafe { Reader::new(address) };
    match u32::from_ne_bytes(reader.bytes()?) {
        // The mark of a 64-bit length, which no linker writes here.
        u32::MAX => None,
        length => reader.take(length as usize),
    }
}

struct Cie {
    units: Units,
    address_encoding: u8,
    has_augmentation: bool,
    instructions: Reader,
}

impl Cie {
    fn parse(mut record: Reader) -> Option<Self> {
        let [0, 0, 0, 0, 1 | 3] = record.bytes()? else {
            return None;
        };
        let mut letters = record;
        while record.u8()? != 0 {}
        let units = Units { code: record.uleb()?, data: record.sleb()? };
        let _return_address_column = record.uleb()?;
        let (has_augmentation, address_encoding) = match letters.u8()? {
            0 => (false, encoding::WORD),
            b'z' => (true, address_encoding(letters, record.block()?)?),
            _ => return None,
        };
        Some(Self { units, address_encoding, has_augmentation, instructions: record })
    }
}

/// Reads a CIE's augmentation, in which each letter announces a field of `data`.
fn address_encoding(mut letters: Reader, mut data: Reader) -> Option<u8> {
    let mut found = encoding::WORD;
    loop {
        match letters.u8()? {
            0 => return Some(found),
            b'R' => found = data.u8()?,
            b'L' => _ = data.u8()?,
            b'P' => _ = data.u8().and_then(|how| data.number(how))?,
            // Among these is 'S', a signal frame.
            _ => return None,
        }
    }
}

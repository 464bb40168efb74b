//! Runs DWARF call frame instructions, following only the stack pointer, the frame pointer and the
//! return address.

use super::reader::{Reader, encoding};
use super::rule::{Base, Rule};
use crate::span::WORD;

/// DWARF's register numbers.
const FP: usize = if cfg!(target_arch = "x86") { 5 } else { 6 };
const SP: usize = if cfg!(target_arch = "x86") { 4 } else { 7 };
const RETURN_ADDRESS: usize = if cfg!(target_arch = "x86") { 8 } else { 16 };

/// `DW_CFA_*`. The first three carry an operand in their low six bits.
mod op {
    pub const ADVANCE_LOC: u8 = 0x40;
    pub const OFFSET: u8 = 0x80;
    pub const RESTORE: u8 = 0xc0;
    pub const NOP: u8 = 0x00;
    pub const ADVANCE_LOC1: u8 = 0x02;
    pub const ADVANCE_LOC2: u8 = 0x03;
    pub const ADVANCE_LOC4: u8 = 0x04;
    pub const OFFSET_EXTENDED: u8 = 0x05;
    pub const RESTORE_EXTENDED: u8 = 0x06;
    pub const UNDEFINED: u8 = 0x07;
    pub const SAME_VALUE: u8 = 0x08;
    pub const REGISTER: u8 = 0x09;
    pub const REMEMBER_STATE: u8 = 0x0a;
    pub const RESTORE_STATE: u8 = 0x0b;
    pub const DEF_CFA: u8 = 0x0c;
    pub const DEF_CFA_REGISTER: u8 = 0x0d;
    pub const DEF_CFA_OFFSET: u8 = 0x0e;
    pub const DEF_CFA_EXPRESSION: u8 = 0x0f;
    pub const EXPRESSION: u8 = 0x10;
    pub const OFFSET_EXTENDED_SF: u8 = 0x11;
    pub const DEF_CFA_SF: u8 = 0x12;
    pub const DEF_CFA_OFFSET_SF: u8 = 0x13;
    pub const VAL_OFFSET: u8 = 0x14;
    pub const VAL_OFFSET_SF: u8 = 0x15;
    pub const VAL_EXPRESSION: u8 = 0x16;
    pub const GNU_ARGS_SIZE: u8 = 0x2e;
}

/// `DW_OP_*`, for the two expressions that a realigned frame uses.
const OP_DEREF: u8 = 0x06;
const OP_FP_PLUS: u8 = 0x70 + FP as u8;

/// Compilers nest remembered states one deep.
const MOST_REMEMBERED: usize = 4;

/// What a CIE's code and data offsets are multiples of.
#[derive(Clone, Copy)]
pub struct Units {
    pub code: usize,
    pub data: isize,
}

/// Where one of the caller's registers is.
#[derive(Clone, Copy, Default, PartialEq)]
enum Place {
    #[default]
    Unchanged,
    AtCfa(isize),
    AtFp(isize),
    Unknown,
}

/// How things stand at one instruction. The CFA is the caller's stack pointer.
#[derive(Clone, Copy, Default)]
struct Row {
    cfa_register: usize,
    cfa_offset: isize,
    /// Overrides the register and offset.
    cfa_expression: Option<Place>,
    fp: Place,
    return_address: Place,
}

impl Row {
    fn place(&mut self, register: usize) -> Option<&mut Place> {
        match register {
            FP => Some(&mut self.fp),
            RETURN_ADDRESS => Some(&mut self.return_address),
            _ => None,
        }
    }

    fn rule(self) -> Option<Rule> {
        let below = |offset: isize| usize::try_from(offset.checked_neg()?).ok();
        if self.return_address != Place::AtCfa(-(WORD as isize)) {
            return None;
        }
        let saved_fp = match (self.cfa_expression, self.fp) {
            (None, Place::Unchanged) => 0,
            (None, Place::AtCfa(offset)) => below(offset)?,
            (Some(Place::AtFp(offset)), Place::AtFp(0)) => {
                return Rule::new(Base::Realigned, below(offset)?, 0);
            }
            _ => return None,
        };
        let base = match self.cfa_register {
            SP => Base::Sp,
            FP => Base::Fp,
            _ => return None,
        };
        Rule::new(base, self.cfa_offset.try_into().ok()?, saved_fp)
    }
}

pub struct Machine {
    units: Units,
    row: Row,
    initial: Row,
    remembered: [Row; MOST_REMEMBERED],
    depth: usize,
}

impl Machine {
    /// The state at a function's entry, after its CIE's `instructions`.
    pub fn new(units: Units, mut instructions: Reader) -> Option<Self> {
        let mut machine =
            Self { units, row: Row::default(), initial: Row::default(), remembered: Default::default(), depth: 0 };
        while !instructions.is_empty() {
            machine.execute(&mut instructions)?;
        }
        machine.initial = machine.row;
        Some(machine)
    }

    /// The rule for the code `offset` bytes into the function that `instructions` describe.
    pub fn rule_at(mut self, offset: usize, mut instructions: Reader) -> Option<Rule> {
        let mut reached = 0;
        while reached <= offset && !instructions.is_empty() {
            let advance = self.execute(&mut instructions)?;
            reached = reached.checked_add(advance.checked_mul(self.units.code)?)?;
        }
        self.row.rule()
    }

    /// Runs one instruction, and returns the number of code units that it moves on by.
    fn execute(&mut self, input: &mut Reader) -> Option<usize> {
        let byte = input.u8()?;
        let operand = usize::from(byte & 0x3f);
        let opcode = if byte < 0x40 { byte } else { byte & 0xc0 };
        let unit = self.units.data;
        let unsigned = |input: &mut Reader| (input.uleb()? as isize).checked_mul(unit);
        let signed = |input: &mut Reader| input.sleb()?.checked_mul(unit);
        match opcode {
            op::ADVANCE_LOC => return Some(operand),
            op::ADVANCE_LOC1 => return input.u8().map(usize::from),
            op::ADVANCE_LOC2 => return input.number(encoding::U16),
            op::ADVANCE_LOC4 => return input.number(encoding::U32),

            op::DEF_CFA => self.define_cfa(input.uleb()?, input.uleb()? as isize),
            op::DEF_CFA_SF => self.define_cfa(input.uleb()?, signed(input)?),
            op::DEF_CFA_REGISTER => self.define_cfa(input.uleb()?, self.row.cfa_offset),
            op::DEF_CFA_OFFSET => self.row.cfa_offset = input.uleb()? as isize,
            op::DEF_CFA_OFFSET_SF => self.row.cfa_offset = signed(input)?,
            op::DEF_CFA_EXPRESSION => {
                self.row.cfa_expression = Some(at_fp(input.block()?, &[OP_DEREF]));
            }

            op::OFFSET => self.set(operand, Place::AtCfa(unsigned(input)?)),
            op::OFFSET_EXTENDED => self.set(input.uleb()?, Place::AtCfa(unsigned(input)?)),
            op::OFFSET_EXTENDED_SF => self.set(input.uleb()?, Place::AtCfa(signed(input)?)),
            op::EXPRESSION => self.set(input.uleb()?, at_fp(input.block()?, &[])),
            op::SAME_VALUE => self.set(input.uleb()?, Place::Unchanged),
            op::UNDEFINED => self.set(input.uleb()?, Place::Unknown),
            op::REGISTER | op::VAL_OFFSET | op::VAL_OFFSET_SF => {
                self.set(input.uleb()?, Place::Unknown);
                input.uleb()?;
            }
            op::VAL_EXPRESSION => {
                self.set(input.uleb()?, Place::Unknown);
                input.block()?;
            }
            op::RESTORE => self.restore(operand),
            op::RESTORE_EXTENDED => self.restore(input.uleb()?),

            op::REMEMBER_STATE => {
                *self.remembered.get_mut(self.depth)? = self.row;
                self.depth += 1;
            }
            op::RESTORE_STATE => {
                self.depth = self.depth.checked_sub(1)?;
                self.row = self.remembered[self.depth];
            }
            op::GNU_ARGS_SIZE => _ = input.uleb()?,
            op::NOP => {}
            _ => return None,
        }
        Some(0)
    }

    fn define_cfa(&mut self, register: usize, offset: isize) {
        self.row.cfa_register = register;
        self.row.cfa_offset = offset;
        self.row.cfa_expression = None;
    }

    fn set(&mut self, register: usize, place: Place) {
        if let Some(slot) = self.row.place(register) {
            *slot = place;
        }
    }

    fn restore(&mut self, register: usize) {
        if let Some(&mut place) = self.initial.place(register) {
            self.set(register, place);
        }
    }
}

/// Recognizes the expression "frame pointer plus a constant", followed by exactly `rest`.
fn at_fp(mut expression: Reader, rest: &[u8]) -> Place {
    let (Some(OP_FP_PLUS), Some(offset)) = (expression.u8(), expression.sleb()) else {
        return Place::Unknown;
    };
    if core::iter::from_fn(|| expression.u8()).eq(rest.iter().copied()) { Place::AtFp(offset) } else { Place::Unknown }
}

//! Boils a module's unwind tables down to the [`Rule`] for one return address.

use gimli::{
    BaseAddresses, CfaRule, EhFrame, EhFrameHdr, EndianSlice, FrameDescriptionEntry, NativeEndian, Operation, Register,
    RegisterRule, UnwindContext, UnwindContextStorage, UnwindExpression, UnwindSection, UnwindTableRow,
};

use super::loader::{self, Tables};
use super::rule::{Base, Rule};
use crate::os::frame::{CONVENTION, ends_in_call};
use crate::span::WORD;

type Bytes = EndianSlice<'static, NativeEndian>;

const STACK_POINTER: Register = Register(CONVENTION.stack_pointer);
const FRAME_POINTER: Register = Register(CONVENTION.frame_pointer);

/// Room for gimli to work in. It is small, since the caller of `malloc` may have little stack left.
struct OnTheStack;

impl UnwindContextStorage<usize> for OnTheStack {
    /// The preserved registers, the return address, and the few more that hand-written code saves.
    type Rules = [(Register, RegisterRule<usize>); 10];
    /// The initial row, the current one, and two that a function remembers. Compilers remember one.
    type Stack = [UnwindTableRow<usize, Self>; 4];
}

/// The unwind tables' description of one function.
struct Function {
    section: EhFrame<Bytes>,
    bases: BaseAddresses,
    entry: FrameDescriptionEntry<Bytes>,
}

/// The rule for the frame that `pc` returns into, if there is one that a [`Rule`] can express.
pub fn rule_for(pc: usize) -> Option<Rule> {
    // A call that never returns may be the last instruction of its function.
    let call = pc.checked_sub(1)?;
    let function = Function::containing(call, loader::tables(call)?).ok()?;
    let start = function.entry.initial_address() as usize;
    // SAFETY: the tables say that these bytes are code of a loaded module.
    let code = unsafe { core::slice::from_raw_parts(start as *const u8, pc - start) };
    // No call precedes the made-up return address at the top of a coroutine's stack, and there may be
    // nothing to read above it.
    if !ends_in_call(code) || function.entry.is_signal_trampoline() {
        return None;
    }
    function.rule_at(call)
}

impl Function {
    fn containing(address: usize, tables: Tables) -> gimli::Result<Function> {
        // SAFETY: the tables lie in the module, and gimli reads only the records that they link to.
        let rest_of_module = |start: usize| unsafe {
            core::slice::from_raw_parts(start as *const u8, tables.module_end.saturating_sub(start))
        };
        let bases = BaseAddresses::default().set_eh_frame_hdr(tables.header as u64);
        let header = EhFrameHdr::new(rest_of_module(tables.header), NativeEndian).parse(&bases, WORD as u8)?;
        let start = header.eh_frame_ptr().direct()?;
        let bases = bases.set_eh_frame(start);
        let section = EhFrame::new(rest_of_module(start as usize), NativeEndian);
        let index = header.table().ok_or(gimli::Error::NoUnwindInfoForAddress)?;
        let entry = index.fde_for_address(&section, &bases, address as u64, EhFrame::cie_from_offset)?;
        Ok(Function { section, bases, entry })
    }

    fn rule_at(&self, address: usize) -> Option<Rule> {
        let mut context = UnwindContext::<usize, OnTheStack>::new_in();
        let row = self.entry.unwind_info_for_address(&self.section, &self.bases, &mut context, address as u64).ok()?;
        if row.register(self.entry.cie().return_address_register()) != RegisterRule::Offset(-(WORD as i64)) {
            return None;
        }
        let (register, offset) = match *row.cfa() {
            CfaRule::RegisterAndOffset { register, offset } => (register, offset),
            CfaRule::Expression(cfa) => return self.realigned(cfa, row.register(FRAME_POINTER)),
        };
        let base = match register {
            STACK_POINTER => Base::Sp,
            FRAME_POINTER => Base::Fp,
            _ => return None,
        };
        let saved_fp = match row.register(FRAME_POINTER) {
            // gimli calls a register undefined if the tables do not mention it.
            RegisterRule::Undefined | RegisterRule::SameValue => 0,
            RegisterRule::Offset(offset) => distance_below(offset)?,
            _ => return None,
        };
        Rule::new(base, offset.try_into().ok()?, saved_fp)
    }

    /// Recognizes the two expressions that describe a [`Base::Realigned`] frame.
    fn realigned(&self, cfa: UnwindExpression<usize>, frame_pointer: RegisterRule<usize>) -> Option<Rule> {
        let RegisterRule::Expression(saved_fp) = frame_pointer else { return None };
        match (self.frame_pointer_plus(cfa)?, self.frame_pointer_plus(saved_fp)?) {
            ((offset, Some(Operation::Deref { .. })), (0, None)) => {
                Rule::new(Base::Realigned, distance_below(offset)?, 0)
            }
            _ => None,
        }
    }

    /// For an expression that adds a constant to the frame pointer and then does at most one thing more:
    /// the constant, and that operation.
    fn frame_pointer_plus(&self, expression: UnwindExpression<usize>) -> Option<(i64, Option<Operation<Bytes>>)> {
        let mut operations = expression.get(&self.section).ok()?.operations(self.entry.cie().encoding());
        let Operation::RegisterOffset { register: FRAME_POINTER, offset, .. } = operations.next().ok()?? else {
            return None;
        };
        let second = operations.next().ok()?;
        operations.next().ok()?.is_none().then_some((offset, second))
    }
}

fn distance_below(offset: i64) -> Option<usize> {
    offset.checked_neg()?.try_into().ok()
}

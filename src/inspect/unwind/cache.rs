//! The rule for each return address, in a two-way set-associative table.
//!
//! An entry is one atomic word that holds the rule and enough of the address to tell it from every
//! other in its set. So no access needs an ordering, and a race costs at most a second parse.

use super::{eh_frame, rule::Rule};
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// With the 33 bits that an entry has to spare, this covers 47-bit addresses.
const SET_BITS: u32 = 14;

/// An empty entry reads as `Rule::STOP` for the lowest addresses, where there is no code.
pub struct Cache([[AtomicU64; 2]; 1 << SET_BITS]);

fn tag(pc: usize) -> u64 {
    pc as u64 >> SET_BITS
}

impl Cache {
    /// The rule for the frame that `pc` returns into.
    #[inline(always)]
    pub fn rule_for(&self, pc: usize) -> Rule {
        let set = &self.0[pc % self.0.len()];
        for way in set {
            let entry = way.load(Relaxed);
            if entry >> Rule::BITS == tag(pc) {
                return Rule(entry as u32 % (1 << Rule::BITS));
            }
        }
        fill(set, pc)
    }

    pub fn clear(&self) {
        // Looking first keeps unused pages untouched.
        for way in self.0.as_flattened() {
            if way.load(Relaxed) != 0 {
                way.store(0, Relaxed);
            }
        }
    }
}

#[cold]
fn fill([newer, older]: &[AtomicU64; 2], pc: usize) -> Rule {
    let rule = eh_frame::rule_for(pc).unwrap_or(Rule::STOP);
    if tag(pc).leading_zeros() >= Rule::BITS {
        older.store(newer.load(Relaxed), Relaxed);
        newer.store(tag(pc) << Rule::BITS | u64::from(rule.0), Relaxed);
    }
    rule
}

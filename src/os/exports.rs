//! A loaded module's dynamic symbols, found as the loader finds them: through its GNU hash table.

use core::ffi::CStr;

use super::loader::Module;
use super::{Errno, syscall};
use crate::span::{Span, WORD};

#[cfg(target_pointer_width = "32")]
type Symbol = libc::Elf32_Sym;
#[cfg(target_pointer_width = "64")]
type Symbol = libc::Elf64_Sym;

const DT_STRTAB: usize = 5;
const DT_SYMTAB: usize = 6;
const DT_GNU_HASH: usize = 0x6fff_fef5;

/// The start of a GNU hash table. A Bloom filter follows it, then the buckets, then the chains.
#[repr(C)]
struct HashHeader {
    buckets: u32,
    /// Symbols before this one are not in the table.
    first_symbol: u32,
    filter_words: u32,
    _filter_shift: u32,
}

/// Valid while the module stays loaded.
#[derive(Clone, Copy)]
pub struct Exports {
    base: usize,
    symbols: usize,
    names: usize,
    hashes: usize,
    /// The pages that hold the symbols, and the access that the loader gave them.
    pages: Span,
    access: i32,
}

fn hash(name: &CStr) -> u32 {
    name.to_bytes().iter().fold(5381, |hash: u32, &byte| hash.wrapping_mul(33).wrapping_add(byte.into()))
}

impl Exports {
    pub fn of(module: &Module<'_>) -> Option<Exports> {
        let dynamic = module.span(module.headers(libc::PT_DYNAMIC).next()?);
        // SAFETY: the segment is an array of tags, each with its value.
        let entries =
            unsafe { core::slice::from_raw_parts(dynamic.start as *const [usize; 2], dynamic.len() / (2 * WORD)) };
        // The loader has added the base to these values.
        let value_of = |wanted| entries.iter().find(|[tag, _]| *tag == wanted).map(|[_, value]| *value);
        let symbols = value_of(DT_SYMTAB)?;
        let header = module.headers(libc::PT_LOAD).find(|header| module.span(header).contains(symbols))?;
        let segment = module.span(header);
        let access_for = |flag, access| if header.p_flags & flag != 0 { access } else { 0 };
        Some(Exports {
            base: module.base,
            symbols,
            names: value_of(DT_STRTAB)?,
            hashes: value_of(DT_GNU_HASH)?,
            pages: segment.outer_pages(),
            access: libc::PROT_READ
                | access_for(libc::PF_W, libc::PROT_WRITE)
                | access_for(libc::PF_X, libc::PROT_EXEC),
        })
    }

    /// Visits each version of the symbol `name`.
    fn for_each_symbol(&self, name: &CStr, mut visit: impl FnMut(*mut Symbol)) {
        // SAFETY: these are the steps of the loader's own look-up, in tables that it trusts.
        unsafe {
            let header = &*(self.hashes as *const HashHeader);
            let buckets = (self.hashes + size_of::<HashHeader>() + header.filter_words as usize * WORD) as *const u32;
            let chains = buckets.add(header.buckets as usize);
            let first = *buckets.add((hash(name) % header.buckets) as usize);
            if first == 0 {
                return;
            }
            for index in first.. {
                let symbol = (self.symbols as *mut Symbol).add(index as usize);
                if CStr::from_ptr((self.names + (*symbol).st_name as usize) as _) == name {
                    visit(symbol);
                }
                let ends_chain = *chains.add((index - header.first_symbol) as usize) & 1 != 0;
                if ends_chain {
                    break;
                }
            }
        }
    }

    fn address_of(&self, name: &CStr) -> Option<usize> {
        let mut address = None;
        self.for_each_symbol(name, |symbol| {
            // SAFETY: the symbol is in the module's table.
            address = Some(self.base.wrapping_add(unsafe { (*symbol).st_value } as usize));
        });
        address
    }

    /// Has every later look-up of these `names` in this module yield the definitions of `other`.
    ///
    /// # Safety
    /// Those must be able to stand in for this module's, and must stay loaded.
    pub unsafe fn redirect(&self, names: &[&CStr], other: &Exports) -> Result<(), Errno> {
        // SAFETY: the pages keep at least the access that the loader gave them.
        let protect = |access| unsafe { syscall!(SYS_mprotect, self.pages.start, self.pages.len(), access) };
        protect(self.access | libc::PROT_WRITE)?;
        for name in names {
            if let Some(address) = other.address_of(name) {
                // SAFETY: the table is writable now. The loader's sum wraps as this difference does.
                self.for_each_symbol(name, |symbol| unsafe {
                    (*symbol).st_value = address.wrapping_sub(self.base) as _
                });
            }
        }
        protect(self.access)?;
        Ok(())
    }
}

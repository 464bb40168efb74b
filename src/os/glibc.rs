//! glibc's thread descriptor, which holds roots that no public function lists for another thread.
//!
//! No offset is assumed. Each field is found by looking for a value that it is known to hold:
//!
//! ```text
//! self, dtv, ... tid ... 32 key slots | 32 pointers to blocks of slots | ... result ... stack, size
//! ```

use super::arch::{read_word, thread_pointer};
use super::memory;
use super::process::Tid;
use crate::span::{PAGE, Span, WORD};

/// Keys come in 32 blocks of 32 slots, each a sequence number and a value.
const KEY_BLOCKS: usize = 32;
const KEY_BLOCK_BYTES: usize = 32 * 2 * WORD;
/// The start argument, the result and the stack's bounds lie within this many words of the keys.
const TAIL_WORDS: usize = 40;

/// The words of a descriptor that include the thread's result.
pub type Tail = [usize; TAIL_WORDS];

/// Valid while its thread runs, unless a method says otherwise.
#[derive(Clone, Copy)]
pub struct Descriptor {
    address: usize,
    /// The address of the array of key blocks.
    keys: usize,
    /// The address of the thread's id.
    tid: usize,
}

impl Descriptor {
    /// The calling thread's, or `None` if this libc lays it out in an unknown way.
    pub fn current(tid: Tid) -> Option<Descriptor> {
        /// Less than the size of a descriptor, and more than the offset of its keys.
        const SEARCHED_WORDS: usize = 256;
        let address = thread_pointer();
        // SAFETY: within the descriptor. The first block of keys lies just before the array,
        // whose first element points to it.
        let keys = Span::sized(address, SEARCHED_WORDS * WORD)
            .slots()
            .find(|&slot| unsafe { read_word(slot) } == slot - KEY_BLOCK_BYTES)?;
        // SAFETY: within the descriptor.
        let tid = (address..keys).step_by(4).find(|&slot| unsafe { (slot as *const Tid).read_volatile() } == tid)?;
        Some(Descriptor { address, keys, tid })
    }

    fn tail_span(self) -> Span {
        Span::sized(self.keys + KEY_BLOCKS * WORD, TAIL_WORDS * WORD)
    }

    pub fn tail(self) -> Tail {
        // SAFETY: within the descriptor.
        unsafe { (self.tail_span().start as *const Tail).read_volatile() }
    }

    /// Visits the values of the thread's keys, and its start argument.
    pub fn for_each_root(self, mut visit: impl FnMut(Span)) {
        visit(Span::new(self.keys - KEY_BLOCK_BYTES, self.tail_span().end));
        for slot in Span::sized(self.keys, KEY_BLOCKS * WORD).slots().skip(1) {
            // SAFETY: within the descriptor.
            let block = unsafe { read_word(slot) };
            if block != 0 {
                visit(memory::readable_prefix(Span::sized(block, KEY_BLOCK_BYTES)));
            }
        }
    }

    /// The stack of a thread other than the main one, up to the descriptor at its top.
    /// It includes the guard pages and the static TLS.
    pub fn stack(self) -> Option<Span> {
        let tail = self.tail();
        let mut blocks = tail.windows(2).map(|pair| Span::sized(pair[0], pair[1]));
        let block = blocks.rfind(|block| {
            block.start != 0
                && block.start < self.address
                && block.contains(self.keys)
                && block.end - self.address < 16 * PAGE
        })?;
        Some(Span::new(block.start, self.address))
    }

    /// Whether the thread is detached: it is then its own joiner.
    pub fn is_detached(self) -> bool {
        self.tail().contains(&self.address)
    }

    /// Whether the thread, which has begun to exit, may still be joined. The kernel zeroes its
    /// id at the end; joining, or reusing or unmapping the stack, changes it again. Always safe.
    pub fn awaits_join(self, tid: Tid) -> bool {
        [tid as u32, 0].into_iter().any(|value| memory::probe(self.tid, value) == Some(true))
    }
}

/// The block of a module's thread-local variables in the thread whose control block is at
/// `thread`, or 0. The thread may have stopped while replacing its table of those blocks, or
/// not yet have noticed a `dlclose`: the result is a hint, to be read with care.
pub fn tls_block(thread: usize, module: usize) -> usize {
    // SAFETY: by the ABI the second word points to the table; the entry is probed first.
    unsafe {
        let entry = read_word(thread + WORD).wrapping_add(module * 2 * WORD);
        match memory::probe(entry, 0).map(|_| read_word(entry)) {
            None | Some(usize::MAX) => 0,
            Some(block) => block,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::os::{arch, process};

    #[test]
    fn a_threads_stack_and_late_keys_are_found() {
        std::thread::spawn(|| {
            let descriptor = Descriptor::current(process::tid()).unwrap();
            assert!(descriptor.stack().unwrap().contains(arch::stack_pointer()));
            assert!(!descriptor.is_detached());

            extern "C" fn ignore(_: *mut core::ffi::c_void) {}
            let keys: Vec<_> = (0..40).map(|_| process::ExitHook::new(ignore).unwrap()).collect();
            keys[39].arm(0x1234_5678);
            let mut words = Vec::new();
            // SAFETY: the spans are readable.
            descriptor.for_each_root(|span| words.extend(span.slots().map(|slot| unsafe { read_word(slot) })));
            assert!(words.contains(&0x1234_5678));
        })
        .join()
        .unwrap();
    }
}

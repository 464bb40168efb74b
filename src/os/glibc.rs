//! glibc's thread descriptor, which holds roots that no public function lists for another thread.
//!
//! No offset is assumed. Each field is found by looking for a value that it is known to hold:
//!
//! ```text
//! self, dtv, ... tid ... flags | 32 key slots | 32 pointers to blocks of slots | ... result ... stack, size
//! ```

use core::ffi::c_void;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::Unknown;
use super::arch::{read_word, thread_pointer};
use super::probe::{self, Comparison};
use super::process::Tid;
use crate::span::{PAGE, Span, WORD};
use crate::variant::VARIANT;

/// Keys come in 32 blocks of 32 slots, each a sequence number and a value.
const KEY_BLOCKS: usize = 32;
const KEY_BLOCK_BYTES: usize = 32 * 2 * WORD;
/// Less than the size of a descriptor, and more than the offset of its keys.
const LEAST_DESCRIPTOR: usize = 256 * WORD;
/// The start argument, the result and the stack's bounds lie within this many words of the keys.
const TAIL_WORDS: usize = 40;

/// The words of a descriptor that include the thread's result.
pub type Tail = [usize; TAIL_WORDS];

/// The id that glibc has on record for the caller. After a bare `clone` it is still the parent's.
pub fn recorded_tid() -> Tid {
    let mut mutex = libc::PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
    // SAFETY: the mutex is this frame's. By glibc's ABI, its third integer names its owner.
    unsafe {
        libc::pthread_mutex_trylock(&mut mutex);
        let owner = (&raw const mutex).cast::<Tid>().add(2).read();
        libc::pthread_mutex_unlock(&mut mutex);
        owner
    }
}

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
    pub fn current() -> Option<Descriptor> {
        let address = thread_pointer();
        let tid = recorded_tid();
        // SAFETY: within the descriptor. The first block of keys lies just before the array,
        // whose first element points to it.
        let keys = Span::sized(address, LEAST_DESCRIPTOR)
            .slots()
            .find(|&slot| unsafe { read_word(slot) } == slot - KEY_BLOCK_BYTES)?;
        // SAFETY: within the descriptor.
        let tid = (address..keys).step_by(4).find(|&slot| unsafe { (slot as *const Tid).read_volatile() } == tid)?;
        Some(Descriptor { address, keys, tid })
    }

    fn tail_span(self) -> Span {
        Span::sized(self.keys + KEY_BLOCKS * WORD, TAIL_WORDS * WORD)
    }

    /// What to keep of the calling thread, which is ending.
    pub fn remains(self) -> Remains {
        // SAFETY: within the descriptor.
        let read = |address: usize| unsafe { (address as *const u32).read_volatile() };
        // Two integers of flags come just before the keys. The first is about cancellation and exit.
        let flags = self.keys - KEY_BLOCK_BYTES - 8;
        Remains { tail: self.tail(), tid: (self.tid, read(self.tid)), flags: (flags, read(flags)) }
    }

    fn tail(self) -> Tail {
        // SAFETY: within the descriptor.
        unsafe { (self.tail_span().start as *const Tail).read_volatile() }
    }

    /// Visits the values of the thread's keys, and its start argument.
    pub fn for_each_root(self, mut visit: impl FnMut(Span)) -> Result<(), Unknown> {
        visit(Span::new(self.keys - KEY_BLOCK_BYTES, self.tail_span().end));
        for slot in Span::sized(self.keys, KEY_BLOCKS * WORD).slots().skip(1) {
            // SAFETY: within the descriptor.
            let block = unsafe { read_word(slot) };
            if block != 0 {
                visit(probe::readable_prefix(Span::sized(block, KEY_BLOCK_BYTES))?);
            }
        }
        Ok(())
    }

    /// Whether the value of one of the thread's keys is found where it is looked for.
    pub fn shows_key_value(self, value: usize) -> bool {
        let mut is_found = false;
        // SAFETY: the spans are readable.
        let search = |span: Span| is_found |= span.slots().any(|slot| unsafe { read_word(slot) } == value);
        // If the kernel will not say, collections find that out for themselves.
        self.for_each_root(search).is_err() || is_found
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
}

/// What is known of a thread that has ended. Its descriptor may be reused or unmapped at any time.
#[derive(Clone, Copy)]
pub struct Remains {
    /// Holds its result.
    pub tail: Tail,
    /// The address of each of these fields, and its last value.
    tid: (usize, u32),
    flags: (usize, u32),
}

impl Remains {
    /// Whether the thread may still be joined. In doubt, it may.
    pub fn awaits_join(&self) -> bool {
        /// Set when the thread exits, and when its descriptor is released: by its joiner, or by
        /// itself if it is detached.
        const EXITED_AND_RELEASED: u32 = 0x30;
        let is_released = probe::compare(self.flags.0, self.flags.1 | EXITED_AND_RELEASED) == Ok(Comparison::Equal);
        // The id becomes zero at the end. Anything else means that the memory has a new use.
        let may_be = |value| matches!(probe::compare(self.tid.0, value), Ok(Comparison::Equal) | Err(_));
        !is_released && (may_be(self.tid.1) || may_be(0))
    }
}

/// A thread's table of the blocks of thread-local variables, one for each module. The thread may
/// have stopped while replacing it, or not yet have noticed a `dlclose`: each entry is a hint, to
/// be read with care.
#[derive(Clone, Copy)]
pub struct TlsTable(usize);

impl TlsTable {
    const ENTRY: usize = 2 * WORD;

    /// # Safety
    /// `thread` must be the thread pointer of a thread that has not ended.
    pub unsafe fn of(thread: usize) -> TlsTable {
        // SAFETY: by the ABI, the control block's second word points to the table.
        TlsTable(unsafe { read_word(thread + WORD) })
    }

    fn read(address: usize) -> Result<usize, Unknown> {
        // SAFETY: it has just been probed.
        Ok(if probe::is_readable(address)? { unsafe { read_word(address) } } else { 0 })
    }

    /// The highest index that it has room for.
    pub fn last_index(self) -> Result<usize, Unknown> {
        /// More modules than any process has.
        const MOST: usize = 1 << 16;
        Ok(TlsTable::read(self.0.wrapping_sub(TlsTable::ENTRY))?.min(MOST))
    }

    /// Where the block with this index starts, if the thread has one.
    pub fn block(self, index: usize) -> Result<Option<usize>, Unknown> {
        let start = TlsTable::read(self.0.wrapping_add(index * TlsTable::ENTRY))?;
        Ok(Some(start).filter(|&start| start != 0 && start != usize::MAX))
    }
}

/// Set before `main`, or as the library is opened. Zero if the loader does not say.
static STATIC_TLS_BYTES: AtomicUsize = AtomicUsize::new(0);

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = measure_static_tls;

/// The function that tells is private to glibc, so linking to it would tie the library to one
/// release. `dlsym` takes a lock that a constructor has already, and that a later caller could
/// wait on for ever.
extern "C" fn measure_static_tls() {
    type Measure = unsafe extern "C" fn(bytes: *mut usize, alignment: *mut usize);
    if VARIANT.may_precede_libc {
        return;
    }
    let mut bytes = 0;
    // SAFETY: the names are C strings, and their symbols have always had these types.
    unsafe {
        let symbol = libc::dlsym(libc::RTLD_DEFAULT, c"_dl_get_tls_static_info".as_ptr());
        if let Some(measure) = core::mem::transmute::<*mut c_void, Option<Measure>>(symbol) {
            measure(&mut bytes, &mut 0);
        }
        // The answer includes the descriptor, which lies above the thread pointer.
        let size = libc::dlsym(libc::RTLD_DEFAULT, c"_thread_db_sizeof_pthread".as_ptr()).cast::<u32>();
        bytes = bytes.saturating_sub(size.as_ref().map_or(LEAST_DESCRIPTOR, |&size| size as usize));
        // The program must not find an error of ours waiting for it.
        libc::dlerror();
    }
    STATIC_TLS_BYTES.store(bytes, Relaxed);
}

/// How many bytes below each thread pointer the loader has set aside for variables, if it says.
pub fn static_tls_bytes() -> Option<usize> {
    Some(STATIC_TLS_BYTES.load(Relaxed)).filter(|&bytes| bytes != 0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::os::{arch, process};

    #[test]
    fn a_threads_stack_and_late_keys_are_found() {
        std::thread::spawn(|| {
            let descriptor = Descriptor::current().unwrap();
            assert!(descriptor.stack().unwrap().contains(arch::stack_pointer()));

            extern "C" fn ignore(_: *mut core::ffi::c_void) {}
            let keys: Vec<_> = (0..40).map(|_| process::ExitHook::new(ignore).unwrap()).collect();
            assert!(!descriptor.shows_key_value(0x1234_5678));
            keys[39].arm(0x1234_5678);
            assert!(descriptor.shows_key_value(0x1234_5678));
        })
        .join()
        .unwrap();
    }
}

//! The program and its libraries, as the dynamic loader lists them.

use core::ffi::{CStr, c_int, c_void};
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicI32, AtomicPtr, AtomicUsize};
use core::time::Duration;

use super::{memory, process, sync};
use crate::span::Span;

#[cfg(target_pointer_width = "32")]
type ProgramHeader = libc::Elf32_Phdr;
#[cfg(target_pointer_width = "64")]
type ProgramHeader = libc::Elf64_Phdr;

/// A loaded program or library.
pub struct Module<'a> {
    info: &'a libc::dl_phdr_info,
    pub is_program: bool,
}

/// A module's thread-local variables.
pub struct Tls {
    pub module: usize,
    pub bytes: usize,
    pub alignment: usize,
}

impl Module<'_> {
    fn headers(&self, kind: u32) -> impl Iterator<Item = &ProgramHeader> {
        // SAFETY: the loader's own array, which stays while its lock is held.
        let all = unsafe { core::slice::from_raw_parts(self.info.dlpi_phdr, self.info.dlpi_phnum.into()) };
        all.iter().filter(move |header| header.p_type == kind)
    }

    fn span(&self, header: &ProgramHeader) -> Span {
        Span::sized((self.info.dlpi_addr as usize).wrapping_add(header.p_vaddr as usize), header.p_memsz as usize)
    }

    pub fn name(&self) -> &CStr {
        // SAFETY: the loader's own string, empty for the program.
        unsafe { CStr::from_ptr(self.info.dlpi_name) }
    }

    /// Visits the memory that the module can write. For the program that is `etext..end`
    /// without its holes and constants.
    pub fn for_each_data_segment(&self, mut visit: impl FnMut(Span)) {
        let constants =
            |span: Span| span.first_overlap(self.headers(libc::PT_GNU_RELRO).map(|header| self.span(header)));
        for header in self.headers(libc::PT_LOAD).filter(|header| header.p_flags & libc::PF_W != 0) {
            self.span(header).without(constants, &mut visit);
        }
    }

    pub fn tls(&self) -> Option<Tls> {
        let header = self.headers(libc::PT_TLS).next()?;
        Some(Tls {
            module: self.info.dlpi_tls_modid,
            bytes: header.p_memsz as usize,
            alignment: header.p_align as usize,
        })
    }
}

/// Visits modules until `visit` returns false, holding the loader's lock, which is recursive.
fn iterate(mut visit: &mut dyn FnMut(&libc::dl_phdr_info) -> bool) {
    unsafe extern "C" fn step(info: *mut libc::dl_phdr_info, _: usize, data: *mut c_void) -> c_int {
        // SAFETY: `data` is the closure below, and the loader passes a valid record.
        unsafe { c_int::from(!(*data.cast::<&mut dyn FnMut(&libc::dl_phdr_info) -> bool>())(&*info)) }
    }
    // SAFETY: `step` gets the closure it expects.
    unsafe { libc::dl_iterate_phdr(Some(step), (&raw mut visit).cast()) };
}

/// Proof that no library can be loaded or unloaded.
pub struct Modules(());

impl Modules {
    /// Runs `work` with the loader's lock. A thread that holds that lock may allocate, so it
    /// must be taken before the collector's.
    pub fn hold<T>(work: impl FnOnce(&Modules) -> T) -> T {
        let (mut work, mut result) = (Some(work), None);
        iterate(&mut |_| {
            HOLDERS.fetch_add(1, Relaxed);
            result = work.take().map(|work| work(&Modules(())));
            TURNS.fetch_add(1, Relaxed);
            HOLDERS.fetch_sub(1, Relaxed);
            false
        });
        result.expect("the program itself is a module")
    }

    /// As [`Modules::hold`], but gives up if the program keeps the lock for `patience`.
    pub fn try_hold<T>(patience: Duration, work: impl FnOnce(&Modules) -> T) -> Option<T> {
        let Some(mutex) = known_lock() else { return Some(Modules::hold(work)) };
        loop {
            let turns = TURNS.load(Relaxed);
            if mutex.lock_within(patience) {
                break;
            }
            // Among many threads, one can wait long behind others of ours, or just for a processor.
            if TURNS.load(Relaxed) == turns && HOLDERS.load(Relaxed) == 0 && mutex.state.load(Relaxed) != 0 {
                return None;
            }
        }
        let result = Modules::hold(work);
        // SAFETY: locked above.
        unsafe { libc::pthread_mutex_unlock(mutex.as_pthread()) };
        Some(result)
    }

    pub fn for_each(&self, mut visit: impl FnMut(&Module<'_>)) {
        let mut is_program = true;
        iterate(&mut |info| {
            if info.dlpi_name as usize != HALF_CLOSED.load(Relaxed) {
                visit(&Module { info, is_program: core::mem::take(&mut is_program) });
            }
            true
        });
    }
}

/// How a `pthread_mutex_t` begins, which is part of glibc's ABI.
#[repr(C)]
struct Mutex {
    state: AtomicI32,
    depth: AtomicI32,
    owner: AtomicI32,
}

impl Mutex {
    fn as_pthread(&self) -> *mut libc::pthread_mutex_t {
        core::ptr::from_ref(self).cast_mut().cast()
    }

    fn lock_within(&self, patience: Duration) -> bool {
        let deadline = sync::read_clock(libc::CLOCK_REALTIME) + patience;
        // SAFETY: all zeroes is a time, and the mutex is a recursive one that lasts for ever.
        unsafe {
            let mut time: libc::timespec = core::mem::zeroed();
            (time.tv_sec, time.tv_nsec) = (deadline.as_secs() as _, deadline.subsec_nanos() as _);
            libc::pthread_mutex_timedlock(self.as_pthread(), &time) == 0
        }
    }
}

/// How many calls of [`Modules::hold`] have the lock now, and how many have had it.
static HOLDERS: AtomicUsize = AtomicUsize::new(0);
static TURNS: AtomicUsize = AtomicUsize::new(0);
/// The mutex that `dl_iterate_phdr` takes, once it has been found.
static LOCK: AtomicPtr<Mutex> = AtomicPtr::new(core::ptr::null_mut());
/// The address of the name of a module that is listed but not mapped. There is at most one,
/// since a loader that is stuck in one `dlclose` starts no other.
static HALF_CLOSED: AtomicUsize = AtomicUsize::new(usize::MAX);

fn known_lock() -> Option<&'static Mutex> {
    // SAFETY: null, or in the loader's static data.
    unsafe { LOCK.load(Relaxed).as_ref() }
}

/// Finds the loader's lock, which glibc keeps private: it is the mutex in the loader's data that
/// the caller owns while it holds the modules, and once more when it holds them again.
pub fn find_lock() {
    let is_it = |mutex: &Mutex, tid| {
        mutex.owner.load(Relaxed) == tid
            && mutex.depth.load(Relaxed).checked_add(1) == Some(Modules::hold(|_| mutex.depth.load(Relaxed)))
    };
    // SAFETY: only reads the auxiliary vector. The base is zero if the loader is, or is in, the program.
    let (base, tid) = (unsafe { libc::getauxval(libc::AT_BASE) } as usize, process::tid());
    Modules(()).for_each(|module| {
        module.for_each_data_segment(|data| {
            if known_lock().is_none() && (base == 0 || base == module.info.dlpi_addr as usize) {
                let starts = Span::new(data.start, data.end.saturating_sub(size_of::<Mutex>())).slots();
                // SAFETY: within a data segment.
                let found = starts.map(|start| start as *mut Mutex).find(|&mutex| is_it(unsafe { &*mutex }, tid));
                found.inspect(|&mutex| LOCK.store(mutex, Relaxed));
            }
        });
    });
}

/// Whether the caller is inside `dl_iterate_phdr`, or is changing the list of modules.
pub fn is_held_by_caller() -> bool {
    known_lock().is_some_and(|mutex| mutex.owner.load(Relaxed) == process::tid())
}

/// In the child of a fork, where glibc leaves the lock with a thread that is gone.
pub fn release_in_child() {
    HOLDERS.store(0, Relaxed);
    let Some(mutex) = known_lock().filter(|mutex| mutex.state.load(Relaxed) != 0) else { return };
    [&mutex.state, &mutex.depth, &mutex.owner].into_iter().for_each(|field| field.store(0, Relaxed));
    // `dlclose` unmaps a module before it takes it off the list.
    iterate(&mut |info| {
        if memory::probe(info.dlpi_phdr as usize, 0).is_none() {
            HALF_CLOSED.store(info.dlpi_name as usize, Relaxed);
        }
        true
    });
}

//! The marker threads, and how the collecting thread works with them.
//!
//! Nothing waits for a particular thread: work in a stealable queue is anyone's. So marker threads
//! can start late and end when idle, and marking finishes all the same.

use core::ffi::c_void;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use core::time::Duration;

use super::marker::{LEAST_WORKLIST, Marker, Watch};
use super::stealing::Stealing;
use crate::containers::Buffer;
use crate::heap::MAP;
use crate::os::{Lock, huge_pages, process, signal, sync};
use crate::span::Span;
use crate::threads::own_threads;

/// The most markers, the collecting thread among them. Its index is 0.
pub const MOST_MARKERS: usize = own_threads::MOST;
/// Bytes scanned between two looks at the stealable queue and the clock.
const QUANTUM: usize = 32 << 10;
/// Some tens of microseconds: about what it costs to sleep and be woken.
const SPINS: usize = 1000;
/// A marker thread changes how glibc and the kernel treat the process, so an idle one ends.
const IDLE_LIFE: Duration = Duration::from_secs(1);

/// What belongs to the marker with one index.
struct Slot {
    /// Held by its thread while that has a token.
    marker: Lock<Marker>,
    /// Its stealable queue. Never contended: [`Stealing`] says whose turn it is.
    queue: Lock<Buffer<Span>>,
}

/// What all markers have done, ever. The counts wrap, and lie away from the words that idle markers watch.
#[repr(align(64))]
struct Totals {
    bytes: AtomicUsize,
    micros: AtomicUsize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Portion {
    Half,
    All,
}

/// What the markers share. They run without the collector's lock, so it is static.
struct Shared {
    slots: [Slot; MOST_MARKERS],
    stealing: Stealing<MOST_MARKERS>,
    /// A bit for each slot that has a thread, or is getting one.
    taken: AtomicU32,
    /// A bit for each slot whose thread still shares the program's directories.
    starting: AtomicU32,
    /// A bit for each slot whose marker may have findings.
    used: AtomicU32,
    /// Changes when a queue is filled, and when the work ends.
    news: AtomicU32,
    sleepers: AtomicU32,
    /// [`Watch::keeps_strays`], for whoever steals.
    keeps_strays: AtomicBool,
    /// The start of a huge page for an idle marker to populate, or zero.
    page_ahead: AtomicUsize,
    totals: Totals,
}

static SHARED: Shared = Shared {
    slots: [const { Slot { marker: Lock::new(Marker::new(&MAP)), queue: Lock::new(Buffer::new()) } }; MOST_MARKERS],
    // SAFETY: all zeroes is no tokens, and empty queues.
    stealing: unsafe { core::mem::zeroed() },
    taken: AtomicU32::new(0),
    starting: AtomicU32::new(0),
    used: AtomicU32::new(0),
    news: AtomicU32::new(0),
    sleepers: AtomicU32::new(0),
    keeps_strays: AtomicBool::new(false),
    page_ahead: AtomicUsize::new(0),
    totals: Totals { bytes: AtomicUsize::new(0), micros: AtomicUsize::new(0) },
};

/// The indices of the marker threads that have a bit in `set`.
fn indices(set: u32) -> impl Iterator<Item = usize> {
    (1..MOST_MARKERS).filter(move |index| set & 1 << index != 0)
}

fn announce() {
    SHARED.news.fetch_add(1, SeqCst);
    if SHARED.sleepers.load(SeqCst) > 0 {
        sync::wake(&SHARED.news, i32::MAX);
    }
}

/// Returns false if the time ran out.
fn await_news(seen: u32, timeout: Duration) -> bool {
    for _ in 0..SPINS {
        if SHARED.news.load(Relaxed) != seen {
            return true;
        }
        if are_idle() {
            break;
        }
        core::hint::spin_loop();
    }
    SHARED.sleepers.fetch_add(1, SeqCst);
    let woken = sync::wait(&SHARED.news, seen, Some(timeout));
    SHARED.sleepers.fetch_sub(1, SeqCst);
    woken
}

/// How many marker threads there are.
pub fn count() -> usize {
    SHARED.taken.load(Relaxed).count_ones() as usize
}

/// Whether no gray object is left anywhere but in the collecting thread's marker.
pub fn are_idle() -> bool {
    SHARED.stealing.is_done()
}

/// Bytes scanned by everyone, ever. It wraps.
pub fn scanned() -> usize {
    SHARED.totals.bytes.load(Relaxed)
}

/// The microseconds that everyone has spent on that. It wraps.
pub fn busy_micros() -> usize {
    SHARED.totals.micros.load(Relaxed)
}

/// Has an idle marker thread take the fault on a huge page of the heap, in the program's stead.
pub fn populate(page: usize) {
    SHARED.page_ahead.store(page, Relaxed);
    announce();
}

/// Gets slots ready for up to `threads` marker threads in all, and returns those to [`start`].
/// The caller holds the collector's lock.
pub fn reserve(threads: usize) -> u32 {
    let mut reserved = 0;
    for index in indices(!SHARED.taken.load(SeqCst)).filter(|&index| index <= threads) {
        if SHARED.slots[index].marker.lock().equip().is_ok() {
            reserved |= 1 << index;
        }
    }
    SHARED.taken.fetch_or(reserved, SeqCst);
    reserved
}

/// Starts threads in reserved slots. This calls `malloc`, so the caller must hold no lock.
pub fn start(reserved: u32) {
    SHARED.starting.fetch_or(reserved, SeqCst);
    for index in indices(reserved) {
        if !process::spawn(run, index, signal::for_stopping()) {
            SHARED.starting.fetch_and(!(1 << index), SeqCst);
            SHARED.taken.fetch_and(!(1 << index), SeqCst);
        }
    }
    // Until they are under way, the program's `setns` would fail.
    loop {
        let starting = SHARED.starting.load(SeqCst);
        if starting & reserved == 0 {
            return;
        }
        sync::wait(&SHARED.starting, starting, None);
    }
}

extern "C" fn run(index: *mut c_void) -> *mut c_void {
    let index = index as usize;
    // Never unblocked: the thread ends with this frame.
    core::mem::forget(signal::Blocked::all_but(signal::RESERVED));
    process::name_thread(c"gleaner-mark");
    process::leave_shared_directories();
    own_threads::enter(index);
    SHARED.starting.fetch_and(!(1 << index), SeqCst);
    sync::wake(&SHARED.starting, i32::MAX);
    loop {
        let seen = SHARED.news.load(SeqCst);
        if SHARED.stealing.steal(index, |queue| SHARED.slots[index].marker.lock().take_from(queue)) {
            work_on_stolen(index);
        } else if let page @ 1.. = SHARED.page_ahead.swap(0, Relaxed) {
            huge_pages::populate(page);
        } else if !await_news(seen, IDLE_LIFE) {
            break;
        }
    }
    own_threads::leave(index);
    SHARED.taken.fetch_and(!(1 << index), SeqCst);
    core::ptr::null_mut()
}

fn timed(work: impl FnOnce()) {
    let start = sync::now();
    work();
    SHARED.totals.micros.fetch_add((sync::now() - start).as_micros() as usize, Relaxed);
}

fn work_on_stolen(index: usize) {
    SHARED.used.fetch_or(1 << index, Relaxed);
    let mut marker = SHARED.slots[index].marker.lock();
    marker.found.watch = Watch { keeps_strays: SHARED.keeps_strays.load(Relaxed), ..Watch::default() };
    timed(|| while marker.quantum(index) {});
    drop(marker);
    if SHARED.stealing.finish() {
        announce();
    }
}

/// In the child of a fork, where the threads are gone and their work with them.
///
/// # Safety
/// No marker thread may exist, and the caller holds the collector's lock.
pub unsafe fn forget() {
    for slot in &SHARED.slots {
        // SAFETY: the caller's promise. What the locks held may be half changed, so it is leaked.
        unsafe {
            slot.marker.reset(Marker::new(&MAP));
            slot.queue.reset(Buffer::new());
        }
    }
    SHARED.stealing.reset();
    SHARED.taken.store(0, SeqCst);
    SHARED.starting.store(0, SeqCst);
    SHARED.used.store(0, SeqCst);
    SHARED.sleepers.store(0, SeqCst);
    own_threads::forget_all();
}

impl Marker {
    /// Swaps an empty worklist for the contents of a stealable queue.
    fn take_from(&mut self, index: usize) {
        core::mem::swap(&mut self.gray, &mut SHARED.slots[index].queue.lock());
    }

    /// Moves some of its work to its stealable queue, if that is empty.
    fn share(&mut self, index: usize, portion: Portion) {
        let least = if portion == Portion::All { 1 } else { 2 };
        if self.gray.len() < least || count() == 0 || self.found.watch.logs || self.found.is_counting {
            return;
        }
        let fill = || {
            let mut queue = SHARED.slots[index].queue.lock();
            SHARED.keeps_strays.store(self.found.watch.keeps_strays, Relaxed);
            if queue.reserve(LEAST_WORKLIST).is_err() {
                return false;
            }
            match portion {
                Portion::All => core::mem::swap(&mut self.gray, &mut queue),
                Portion::Half => {
                    // Old entries lead to more work than new ones, so each side gets every other entry.
                    let mut is_given = false;
                    self.gray.retain(|&mut entry| {
                        is_given = !is_given;
                        !is_given || queue.push(entry).is_err()
                    });
                }
            }
            true
        };
        if SHARED.stealing.offer(index, fill) {
            announce();
        }
    }

    /// Scans a little, shares if it can, and says whether it has more.
    fn quantum(&mut self, index: usize) -> bool {
        SHARED.totals.bytes.fetch_add(self.work(QUANTUM), Relaxed);
        self.share(index, Portion::Half);
        self.has_work()
    }

    /// Marks with the marker threads until nothing is gray, and returns true; or until `deadline`,
    /// when it leaves the rest to them. Only the collecting thread calls this.
    pub fn drain(&mut self, deadline: Option<Duration>) -> bool {
        let is_late = || deadline.is_some_and(|deadline| sync::now() >= deadline);
        let mut has_token = self.has_work();
        if has_token {
            SHARED.stealing.begin();
        }
        loop {
            if has_token {
                if self.found.is_counting {
                    // This comes once for each dead object with a finalizer, which is too often to read the clock.
                    while self.quantum(0) {}
                } else {
                    timed(|| while !is_late() && self.quantum(0) {});
                }
                self.share(0, Portion::All);
                // No announcement: only this thread waits for the end.
                SHARED.stealing.finish();
            }
            let seen = SHARED.news.load(SeqCst);
            if !self.has_work() && are_idle() {
                self.gather_from_threads();
                return true;
            }
            if is_late() {
                return false;
            }
            has_token = SHARED.stealing.steal(0, |queue| self.take_from(queue));
            if !has_token && !are_idle() {
                await_news(seen, deadline.map_or(IDLE_LIFE, |deadline| deadline.saturating_sub(sync::now())));
            }
        }
    }

    fn gather_from_threads(&mut self) {
        // This is called for each dead object with a finalizer, and a swap is dear.
        if SHARED.used.load(Relaxed) == 0 {
            return;
        }
        for index in indices(SHARED.used.swap(0, Relaxed)) {
            let mut other = SHARED.slots[index].marker.lock();
            self.gather(&mut other);
            other.tidy();
        }
    }
}

//! The marker threads, and how the collecting thread works with them.
//!
//! Nothing waits for a particular thread: work on a shelf is anyone's. So marker threads can
//! start late and end when idle, and marking finishes all the same.

use core::ffi::c_void;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use core::time::Duration;

use super::marker::{LEAST_WORKLIST, Marker, Watch};
use super::shelves::Shelves;
use crate::containers::Buffer;
use crate::heap::MAP;
use crate::os::{Lock, huge_pages, process, signal, sync};
use crate::span::Span;
use crate::threads::{bystanders, stop};

/// The most markers, the collecting thread among them. Its seat is 0.
pub const MOST_MARKERS: usize = bystanders::SEATS;
/// Bytes scanned between two looks at the shelf and the clock.
const QUANTUM: usize = 16 << 10;
/// Some tens of microseconds: about what it costs to sleep and be woken.
const SPINS: usize = 1000;
/// A marker thread changes how glibc and the kernel treat the process, so an idle one ends.
const IDLE_LIFE: Duration = Duration::from_secs(1);

struct Seat {
    /// Held by its thread while that has a token.
    marker: Lock<Marker>,
    /// Never contended: [`SHELVES`] says whose turn it is.
    goods: Lock<Buffer<Span>>,
}

static SEATS: [Seat; MOST_MARKERS] =
    [const { Seat { marker: Lock::new(Marker::new(&MAP)), goods: Lock::new(Buffer::new()) } }; MOST_MARKERS];
// SAFETY: all zeroes is empty shelves.
static SHELVES: Shelves<MOST_MARKERS> = unsafe { core::mem::zeroed() };
/// A bit for each seat that has a thread, or is getting one.
static TAKEN: AtomicU32 = AtomicU32::new(0);
/// A bit for each seat whose marker may have findings.
static USED: AtomicU32 = AtomicU32::new(0);
/// Changes when a shelf is filled, and when the work ends.
static NEWS: AtomicU32 = AtomicU32::new(0);
static SLEEPERS: AtomicU32 = AtomicU32::new(0);
static KEEPS_STRAYS: AtomicBool = AtomicBool::new(false);
/// The start of a huge page for an idle marker to populate, or zero.
static AHEAD: AtomicUsize = AtomicUsize::new(0);
static SCANNED: AtomicUsize = AtomicUsize::new(0);

fn announce() {
    NEWS.fetch_add(1, SeqCst);
    if SLEEPERS.load(SeqCst) > 0 {
        sync::wake(&NEWS, i32::MAX);
    }
}

/// Returns false if the time ran out.
fn await_news(seen: u32, timeout: Duration) -> bool {
    for _ in 0..SPINS {
        if NEWS.load(Relaxed) != seen {
            return true;
        }
        if SHELVES.is_done() {
            break;
        }
        core::hint::spin_loop();
    }
    SLEEPERS.fetch_add(1, SeqCst);
    let woken = sync::wait(&NEWS, seen, Some(timeout));
    SLEEPERS.fetch_sub(1, SeqCst);
    woken
}

fn finish() {
    if SHELVES.finish() {
        announce();
    }
}

/// How many marker threads there are.
pub fn size() -> usize {
    TAKEN.load(Relaxed).count_ones() as usize
}

/// Whether no gray object is left anywhere but in the collecting thread's marker.
pub fn is_idle() -> bool {
    SHELVES.is_done()
}

/// Bytes scanned by everyone, ever. It wraps.
pub fn scanned() -> usize {
    SCANNED.load(Relaxed)
}

/// Has an idle marker thread take the fault on a huge page of the heap, in the program's stead.
pub fn populate(page: usize) {
    AHEAD.store(page, Relaxed);
    announce();
}

/// Gets seats ready for up to `threads` marker threads in all, and returns those to [`start`].
/// The caller holds the collector's lock.
pub fn reserve_seats(threads: usize) -> u32 {
    let is_ready = |seat: &usize| TAKEN.load(SeqCst) & 1 << seat == 0 && SEATS[*seat].marker.lock().equip().is_some();
    let seats = (1..=threads.min(MOST_MARKERS - 1)).filter(is_ready).fold(0, |seats, seat| seats | 1 << seat);
    TAKEN.fetch_or(seats, SeqCst);
    seats
}

/// Starts threads in reserved seats. This calls `malloc`, so the caller must hold no lock.
pub fn start(seats: u32) {
    for seat in (1..MOST_MARKERS).filter(|seat| seats & 1 << seat != 0) {
        if !process::spawn(run, seat, stop::suspend_signal()) {
            TAKEN.fetch_and(!(1 << seat), SeqCst);
        }
    }
}

extern "C" fn run(seat: *mut c_void) -> *mut c_void {
    let seat = seat as usize;
    // Never unblocked: the thread ends with this frame.
    core::mem::forget(signal::Blocked::all_but(signal::RESERVED));
    process::name_thread(c"gleaner-mark");
    bystanders::sit(seat);
    loop {
        let seen = NEWS.load(SeqCst);
        if SHELVES.steal(seat, |shelf| SEATS[seat].marker.lock().take_from(shelf)) {
            USED.fetch_or(1 << seat, Relaxed);
            let mut marker = SEATS[seat].marker.lock();
            marker.found.watch = Watch { keeps_strays: KEEPS_STRAYS.load(Relaxed), ..Watch::default() };
            while marker.quantum(seat) {}
            drop(marker);
            finish();
        } else if let page @ 1.. = AHEAD.swap(0, Relaxed) {
            huge_pages::populate(page);
        } else if !await_news(seen, IDLE_LIFE) {
            break;
        }
    }
    bystanders::leave(seat);
    TAKEN.fetch_and(!(1 << seat), SeqCst);
    core::ptr::null_mut()
}

/// In the child of a fork, where the threads are gone and their work with them.
///
/// # Safety
/// No other thread may exist.
pub unsafe fn forget() {
    for seat in &SEATS {
        // SAFETY: the caller's promise. What the locks held may be half changed, so it is leaked.
        unsafe {
            seat.marker.reset(Marker::new(&MAP));
            seat.goods.reset(Buffer::new());
        }
    }
    SHELVES.reset();
    [&TAKEN, &USED, &SLEEPERS].into_iter().for_each(|word| word.store(0, SeqCst));
    bystanders::forget_all();
}

impl Marker {
    /// Swaps an empty worklist for the contents of a shelf.
    fn take_from(&mut self, shelf: usize) {
        core::mem::swap(&mut self.gray, &mut SEATS[shelf].goods.lock());
    }

    /// Moves the oldest `count` entries, which tend to lead to the most work, to a shelf.
    fn shelve(&mut self, seat: usize, count: usize) -> bool {
        let fill = || {
            let mut goods = SEATS[seat].goods.lock();
            KEEPS_STRAYS.store(self.found.watch.keeps_strays, Relaxed);
            if goods.reserve(LEAST_WORKLIST).is_err() {
                false
            } else if count == self.gray.len() {
                core::mem::swap(&mut self.gray, &mut goods);
                true
            } else {
                goods.extend(&self.gray[..count]).ok().map(|()| self.gray.remove(0..count)).is_some()
            }
        };
        let shelved = count > 0 && SHELVES.offer(seat, fill);
        if shelved {
            announce();
        }
        shelved
    }

    fn may_share(&self) -> bool {
        size() > 0 && !self.found.watch.logs && !self.found.watch.counts
    }

    /// Scans a little, shares if it can, and says whether it has more.
    fn quantum(&mut self, seat: usize) -> bool {
        SCANNED.fetch_add(self.work(QUANTUM), Relaxed);
        if self.may_share() {
            self.shelve(seat, self.gray.len() / 2);
        }
        self.has_work()
    }

    /// Marks with the crew until nothing is gray, and returns true; or until `deadline`, when it
    /// leaves the rest to the crew. Only the collecting thread calls this.
    pub fn drain(&mut self, deadline: Option<Duration>) -> bool {
        let is_late = || deadline.is_some_and(|deadline| sync::now() >= deadline);
        let mut has_token = self.has_work();
        if has_token {
            SHELVES.begin();
        }
        loop {
            if has_token {
                while !is_late() && self.quantum(0) {}
                if self.may_share() {
                    self.shelve(0, self.gray.len());
                }
                // No announcement: only this thread waits for the end.
                SHELVES.finish();
            }
            let seen = NEWS.load(SeqCst);
            if !self.has_work() && SHELVES.is_done() {
                self.gather_from_crew();
                return true;
            }
            if is_late() {
                return false;
            }
            has_token = SHELVES.steal(0, |shelf| self.take_from(shelf));
            if !has_token && !SHELVES.is_done() {
                await_news(seen, deadline.map_or(IDLE_LIFE, |deadline| deadline.saturating_sub(sync::now())));
            }
        }
    }

    fn gather_from_crew(&mut self) {
        let used = if USED.load(Relaxed) == 0 { return } else { USED.swap(0, Relaxed) };
        for seat in (1..MOST_MARKERS).filter(|seat| used & 1 << seat != 0) {
            let mut other = SEATS[seat].marker.lock();
            self.gather(&mut other);
            other.tidy();
        }
    }
}

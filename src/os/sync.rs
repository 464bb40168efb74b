//! Futexes and the clock.

use core::time::Duration;

use super::syscall;

/// Sleeps while `word` holds `value`, for at most `timeout`. May return early.
/// Returns false if the time ran out.
pub fn wait(word: &core::sync::atomic::AtomicU32, value: u32, timeout: Option<Duration>) -> bool {
    let time = timeout.map(|time| [time.as_secs() as usize, time.subsec_nanos() as usize]);
    let time = time.as_ref().map_or(core::ptr::null(), core::ptr::from_ref);
    let operation = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the kernel only reads the word and the time.
    unsafe { syscall!(SYS_futex, word.as_ptr(), operation, value, time) != Err(super::Errno::ETIMEDOUT) }
}

/// Wakes at most `count` threads that wait on `word`.
pub fn wake(word: &core::sync::atomic::AtomicU32, count: i32) {
    // SAFETY: the address is only a key.
    let _ = unsafe { syscall!(SYS_futex, word.as_ptr(), libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG, count) };
}

pub fn yield_now() {
    // Cannot fail on Linux.
    let _ = nix::sched::sched_yield();
}

pub fn sleep(time: Duration) {
    wait(&core::sync::atomic::AtomicU32::new(0), 0, Some(time));
}

/// The time since some moment before the process began.
pub fn now() -> Duration {
    read_clock(libc::CLOCK_MONOTONIC)
}

/// How long the calling thread has run.
pub fn processor_time() -> Duration {
    read_clock(libc::CLOCK_THREAD_CPUTIME_ID)
}

pub(super) fn read_clock(clock: libc::clockid_t) -> Duration {
    // SAFETY: all zeroes is a time, and the call fills it in.
    let time = unsafe {
        let mut time: libc::timespec = core::mem::zeroed();
        libc::clock_gettime(clock, &mut time);
        time
    };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

use super::*;
use core::ffi::{c_int, c_void};
use std::cell::RefCell;
use std::hint::black_box;
use std::sync::{LazyLock, Mutex};
use std::vec::Vec;

static UNWINDER: LazyLock<&Unwinder> = LazyLock::new(|| Unwinder::new().unwrap());

/// Our trace and glibc's, from the caller of the function that took them.
#[derive(Default)]
struct Traces {
    ours: Vec<usize>,
    glibc: Vec<usize>,
}

thread_local!(static TRACES: RefCell<Traces> = RefCell::default());

#[inline(never)]
extern "C" fn take_traces() {
    let (mut ours, mut glibc) = ([0; 200], [0_usize; 200]);
    let our_depth = UNWINDER.trace(&mut ours);
    // SAFETY: the buffer has room for that many pointers.
    let their_depth = unsafe { libc::backtrace(glibc.as_mut_ptr().cast(), 200) };
    TRACES.set(Traces { ours: ours[1..our_depth].to_vec(), glibc: glibc[1..their_depth as usize].to_vec() });
}

#[track_caller]
fn assert_traces_agree() {
    let Traces { ours, glibc } = TRACES.take();
    assert!(ours.len() > 3, "{ours:x?}");
    assert_eq!(ours, glibc);
}

#[inline(never)]
fn nested<T>(depth: usize, innermost: &dyn Fn() -> T) -> T {
    black_box(match depth {
        0 => innermost(),
        _ => nested(black_box(depth - 1), innermost),
    })
}

/// Defines a function that calls its argument from a frame written in assembly.
macro_rules! caller {
    ($name:ident, x86_64: $x86_64:literal, x86: $x86:literal) => {
        #[cfg(target_arch = "x86_64")]
        #[unsafe(naked)]
        extern "C" fn $name(_: extern "C" fn()) {
            core::arch::naked_asm!($x86_64)
        }
        #[cfg(target_arch = "x86")]
        #[unsafe(naked)]
        extern "fastcall" fn $name(_: extern "C" fn()) {
            core::arch::naked_asm!($x86)
        }
    };
}

caller!(without_tables,
    x86_64: "push rax; call rdi; pop rax; ret",
    x86: "sub esp, 12; call ecx; add esp, 12; ret");

caller!(realigned_like_gcc,
    x86_64: ".cfi_startproc; lea r10, [rsp + 8]; and rsp, -64; push [r10 - 8]
        push rbp; mov rbp, rsp; push r10; push rax
        .cfi_escape 0x10, 6, 2, 0x76, 0; .cfi_escape 0x0f, 3, 0x76, 0x78, 6
        call rdi; mov r10, [rbp - 8]; leave; lea rsp, [r10 - 8]; ret; .cfi_endproc",
    x86: ".cfi_startproc; lea edx, [esp + 4]; and esp, -64; push [edx - 4]
        push ebp; mov ebp, esp; push edx; push eax
        .cfi_escape 0x10, 5, 2, 0x75, 0; .cfi_escape 0x0f, 3, 0x75, 0x7c, 6
        call ecx; mov edx, [ebp - 4]; leave; lea esp, [edx - 4]; ret; .cfi_endproc");

// As at the top of a coroutine, the tables for the pushed address lead far off the stack.
caller!(with_made_up_return_address,
    x86_64: ".cfi_startproc; .cfi_def_cfa_offset 0x1000000
        push rax; lea rax, [rip + 2f]; push rax; jmp rdi; .fill 8, 1, 0x90
        2: pop rax; ret; .cfi_endproc",
    x86: ".cfi_startproc; .cfi_def_cfa_offset 0x1000000
        sub esp, 12; call 3f; 3: add dword ptr [esp], 14; jmp ecx; .fill 8, 1, 0x90
        add esp, 12; ret; .cfi_endproc");

#[test]
fn agrees_with_glibc_with_a_cold_and_a_warm_cache() {
    UNWINDER.forget();
    for depth in [0, 0, 7, 60] {
        nested(depth, &|| take_traces());
        assert_traces_agree();
    }
}

#[test]
fn walks_through_libc() {
    extern "C" fn compare(_: *const c_void, _: *const c_void) -> c_int {
        take_traces();
        0
    }
    let mut items = [0_u8; 40];
    // SAFETY: the count and size describe `items`.
    unsafe { libc::qsort(items.as_mut_ptr().cast(), 40, 1, Some(compare)) };
    assert_traces_agree();
}

#[test]
fn walks_large_frames_and_frames_with_a_frame_pointer() {
    #[repr(align(256))]
    struct Aligned([u8; 256]);
    nested(1, &|| {
        let aligned = Aligned([0; 256]);
        black_box(&aligned.0);
        nested(1, &|| {
            let large = [0_u8; 300_000];
            black_box(&large);
            take_traces();
        });
    });
    assert_traces_agree();
}

#[test]
fn walks_a_realigned_frame() {
    realigned_like_gcc(take_traces);
    assert_traces_agree();
}

extern "C" fn take_our_trace() {
    let mut frames = [0; 16];
    let depth = UNWINDER.trace(&mut frames);
    TRACES.with_borrow_mut(|traces| traces.ours = frames[1..depth].to_vec());
}

#[test]
fn stops_at_code_without_tables() {
    without_tables(take_our_trace);
    assert_eq!(TRACES.take().ours.len(), 1);
}

#[test]
fn stops_at_an_address_that_no_call_returns_to() {
    with_made_up_return_address(take_our_trace);
    assert_eq!(TRACES.take().ours.len(), 1);
}

#[test]
fn stops_at_a_signal_frame() {
    // SAFETY: the handler runs within `raise`, where it may allocate.
    unsafe {
        libc::signal(libc::SIGURG, take_traces as *const () as usize);
        libc::raise(libc::SIGURG);
    }
    let Traces { ours, glibc } = TRACES.take();
    assert_eq!(ours, glibc[..1]);
}

#[test]
fn fills_no_more_than_the_buffer() {
    assert_eq!(UNWINDER.trace(&mut []), 0);
    assert_eq!(nested(9, &|| UNWINDER.trace(&mut [0; 4])), 4);
}

#[test]
fn addresses_outside_any_module_have_no_rule() {
    let on_the_stack = 0;
    for pc in [1, (&raw const on_the_stack).addr(), usize::MAX] {
        assert_eq!(UNWINDER.rules.rule_for(pc), Rule::STOP);
    }
}

#[test]
fn the_search_for_older_glibc_finds_the_same_tables() {
    for function in [libc::qsort as *const (), Unwinder::trace as *const ()] {
        let found = loader::search_program_headers(function.addr()).map(|tables| tables.header);
        assert!(found.is_some());
        assert_eq!(found, loader::tables(function.addr()).map(|tables| tables.header));
    }
}

#[test]
fn a_rule_refuses_distances_that_it_cannot_hold() {
    assert_eq!(Rule::new(Base::Sp, 1 << 30, 0), None);
    assert_eq!(Rule::new(Base::Sp, WORD + 1, 0), None);
    assert_eq!(Rule::new(Base::Sp, 1024, 1024), None);
}

/// Checks that the number from `identify` stands for the current stack.
#[inline(never)]
fn check_identity() {
    static KNOWN: Mutex<Vec<Vec<usize>>> = Mutex::new(Vec::new());
    let id = UNWINDER.identify(|frames| {
        let mut known = KNOWN.lock().unwrap();
        known.push(frames.to_vec());
        known.len() as u32 - 1
    });
    let mut frames = [0; recent::DEPTH + 1];
    let depth = UNWINDER.trace(&mut frames);
    assert_eq!(KNOWN.lock().unwrap()[id as usize], frames[1..depth]);
}

#[test]
fn stacks_that_differ_only_far_out_are_told_apart_on_every_thread() {
    let work = || {
        for round in 0..2000 {
            nested(round % 30, &check_identity);
            nested(round % 30, &check_identity);
            if round % 500 == 0 {
                UNWINDER.forget();
            }
        }
    };
    std::thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(work)));
}

#[test]
fn a_repeated_stack_is_not_walked_again() {
    let (unwinder, mut walks) = (Unwinder::new().unwrap(), 0);
    for _ in 0..black_box(1000) {
        unwinder.identify(|_| {
            walks += 1;
            0
        });
    }
    assert_eq!(walks, 1);
}

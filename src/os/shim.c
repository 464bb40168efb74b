/* What stable Rust cannot say: spilled registers, weak symbols and makecontext. */
#define _GNU_SOURCE
#include <stdint.h>
#include <ucontext.h>

/* Calls back with every callee-saved register stored above the given address.
 * setjmp will not do: glibc mangles the frame pointer. */
__attribute__((noinline, no_stack_protector))
void gleaner_spill_registers(void (*callback)(void *, uintptr_t), void *data)
{
    volatile uintptr_t lowest = 0;
    __builtin_unwind_init();
    callback(data, (uintptr_t)&lowest);
    lowest = 0; /* Not a tail call, which would pop the registers first. */
}

extern void *__asan_get_current_fake_stack(void) __attribute__((weak));
extern void *__asan_addr_is_in_fake_stack(void *, void *, void **, void **) __attribute__((weak));

void *gleaner_fake_stack(void)
{
    return __asan_get_current_fake_stack ? __asan_get_current_fake_stack() : 0;
}

int gleaner_fake_frame(void *fake_stack, void *address, void **start, void **end)
{
    return __asan_addr_is_in_fake_stack(fake_stack, address, start, end) != 0;
}

extern char __libc_single_threaded __attribute__((weak));

/* Before glibc 2.32 there is no such flag, and the answer is -1. */
int gleaner_never_threaded(void)
{
    return &__libc_single_threaded ? __libc_single_threaded != 0 : -1;
}

/* The complement of the return address that makecontext leaves at the base of
 * every coroutine. */
uintptr_t gleaner_inverted_coroutine_return(void)
{
    static ucontext_t context;
    static uintptr_t stack[32];
    context.uc_stack.ss_sp = stack;
    context.uc_stack.ss_size = sizeof stack;
    makecontext(&context, 0, 0);
#ifdef __x86_64__
    return ~*(uintptr_t *)context.uc_mcontext.gregs[REG_RSP];
#else
    return ~*(uintptr_t *)context.uc_mcontext.gregs[REG_ESP];
#endif
}

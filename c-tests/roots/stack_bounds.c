/* Stacks whose ends are not where the list of mappings, the limits or sigaltstack say. */
//@ except = ["stress"]
#include "test.h"

#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <ucontext.h>

#define AUTODISARM ((int)(1u << 31))

enum { PAGE = 4096, STACK_SIZE = 256 * KB, GUARD_INSTALL = 102 };

static witness *held;

/* Its neighbours cannot be read, so no scan strays into it. */
static char *fenced_stack(void) {
    char *pages = map_pages(STACK_SIZE + 2 * PAGE);
    CHECK_EQ(mprotect(pages, PAGE, PROT_NONE), 0);
    CHECK_EQ(mprotect(pages + PAGE + STACK_SIZE, PAGE, PROT_NONE), 0);
    return pages + PAGE;
}

static void run_on(char *stack, void (*body)(void)) {
    ucontext_t *contexts = map_pages(2 * sizeof *contexts);
    CHECK_EQ(getcontext(&contexts[0]), 0);
    contexts[0].uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_SIZE};
    contexts[0].uc_link = &contexts[1];
    makecontext(&contexts[0], body, 0);
    CHECK_EQ(swapcontext(&contexts[1], &contexts[0]), 0);
}

static NOINLINE void call_below(size_t bytes, void (*body)(void)) {
    char gap[bytes];
    KEEP(&gap[0]);
    body();
    KEEP(&gap[0]);
}

static void check_held(void) {
    CHECK(survives(held));
}

static void hold_and_collect_far_below(void) {
    void *local;
    held = plant(&local, 32);
    scrub();
    call_below(STACK_SIZE / 2, check_held);
    KEEP(&local);
}

TEST(a_coroutines_stack_may_span_several_regions) {
    char *stack = fenced_stack();
    CHECK_EQ(madvise(stack + STACK_SIZE / 4 * 3, STACK_SIZE / 4, MADV_DONTDUMP), 0);
    run_on(stack, hold_and_collect_far_below);
}

static void hold_between_gaps(void) {
    void *local;
    held = plant(&local, 32);
    scrub();
    call_below(270 * MB, check_held);
    KEEP(&local);
}

//@ heavy = true
TEST(the_middle_of_a_very_deep_main_stack_is_a_root) {
    struct rlimit limit;
    CHECK_EQ(getrlimit(RLIMIT_STACK, &limit), 0);
    limit.rlim_cur = 600 * MB;
    if (setrlimit(RLIMIT_STACK, &limit) != 0)
        SKIP("the stack may not be that large");
    if (!is_restarted())
        restart(NULL);
    collect();
    call_below(270 * MB, hold_between_gaps);
}

static void wait_in_handler(int signal_number) {
    (void)signal_number;
    reach_stage(1);
    await_stage(2);
}

static void wait_in_handler_with_info(int signal_number, siginfo_t *info, void *context) {
    (void)info, (void)context;
    wait_in_handler(signal_number);
}

static void *collect_during_the_handler(void *unused) {
    await_stage(1);
    check_held();
    reach_stage(2);
    return unused;
}

static NOINLINE void hold_and_raise(void) {
    void *local;
    held = plant(&local, 32);
    scrub();
    raise(SIGUSR1);
    KEEP(&local);
}

/* On i686 the two sorts of handler get different frames. */
static void interrupt(char *alternate, int flags, char *coroutine) {
    const struct sigaction actions[] = {
        {.sa_handler = wait_in_handler, .sa_flags = SA_ONSTACK},
        {.sa_sigaction = wait_in_handler_with_info, .sa_flags = SA_ONSTACK | SA_SIGINFO},
    };
    for (size_t i = 0; i < COUNT(actions); i++) {
        reach_stage(0);
        pthread_t collector = start_foreign_thread(collect_during_the_handler, NULL);
        CHECK_EQ(sigaltstack(&(stack_t){.ss_sp = alternate, .ss_size = STACK_SIZE, .ss_flags = flags}, NULL), 0);
        CHECK_EQ(sigaction(SIGUSR1, &actions[i], NULL), 0);
        if (coroutine)
            run_on(coroutine, hold_and_raise);
        else
            hold_and_raise();
        join_foreign_thread(collector);
    }
    CHECK_EQ(sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, NULL), 0);
}

TEST(a_coroutine_that_a_handler_on_an_alternate_stack_interrupts_is_a_root) {
    char in_own_stack[STACK_SIZE];
    interrupt(fenced_stack(), 0, fenced_stack());
    interrupt(fenced_stack(), AUTODISARM, fenced_stack());
    interrupt(in_own_stack, 0, fenced_stack());
    interrupt(in_own_stack, AUTODISARM, fenced_stack());
}

TEST(frames_below_a_local_alternate_stack_that_disarms_itself_are_roots) {
    char in_own_stack[STACK_SIZE];
    interrupt(in_own_stack, AUTODISARM, NULL);
}

static void *collect_on_a_coroutine(void *unused) {
    run_on(fenced_stack(), hold_and_collect_far_below);
    return unused;
}

static void start_thread_on(char *stack) {
    pthread_attr_t attributes;
    pthread_t thread;
    CHECK_EQ(pthread_attr_init(&attributes), 0);
    CHECK_EQ(pthread_attr_setstack(&attributes, stack, STACK_SIZE), 0);
    CHECK_EQ(pthread_create(&thread, &attributes, collect_on_a_coroutine, NULL), 0);
    join_foreign_thread(thread);
}

TEST(a_guard_page_that_was_once_written_is_not_read) {
    char *stack = memset(map_pages(STACK_SIZE), 0, STACK_SIZE);
    CHECK_EQ(mprotect(stack, PAGE, PROT_NONE), 0);
    start_thread_on(stack);
}

TEST(a_guard_page_from_madvise_is_not_read) {
    char *stack = map_pages(STACK_SIZE);
    if (madvise(stack, PAGE, GUARD_INSTALL) != 0)
        SKIP("the kernel has no such guard pages");
    start_thread_on(stack);
}

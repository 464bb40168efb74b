/* Stacks made with makecontext: the running one is found, and suspended ones are registered. */
#include "test.h"

#include <sys/mman.h>
#include <ucontext.h>

enum { STACK_SIZE = 128 * KB };

static ucontext_t scheduler, *coroutine;
static witness *on_own_stack, *on_coroutine;

/* The contexts are kept where they are not scanned, or a saved register could keep an object alive. */
static void start_coroutine(void (*body)(void), void *stack) {
    coroutine = map_pages(sizeof *coroutine);
    CHECK_EQ(getcontext(coroutine), 0);
    coroutine->uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK_SIZE};
    coroutine->uc_link = &scheduler;
    makecontext(coroutine, body, 0);
    scrub();
    CHECK_EQ(swapcontext(&scheduler, coroutine), 0);
}

/* Nothing tells where an unregistered stack ends, so its neighbours may be scanned too: only survival is certain. */
static void collect_on_the_coroutine(void) {
    void *local;
    CHECK(survives(plant(&local, 32)));
    CHECK_KEPT_WHILE_STOPPED(&local);
    CHECK(survives(on_own_stack));
    CHECK(survives_elsewhere(on_own_stack));
}

static NOINLINE void switch_from_a_deep_frame(void *stack) {
    void *frame[16 * KB];
    on_own_stack = plant(&frame[0], 32);
    start_coroutine(collect_on_the_coroutine, stack);
    KEEP(frame);
}

static void *check_every_sort_of_stack(void *unused) {
    static char in_data[STACK_SIZE];
    switch_from_a_deep_frame(map_pages(STACK_SIZE));
    switch_from_a_deep_frame(malloc(STACK_SIZE));
    switch_from_a_deep_frame(sbrk(STACK_SIZE));
    switch_from_a_deep_frame(in_data);
    switch_from_a_deep_frame(GC_malloc(STACK_SIZE));
    switch_from_a_deep_frame(GC_malloc_atomic(STACK_SIZE));
    return unused;
}

TEST(a_running_coroutine_and_the_main_stack_that_it_left_are_roots) {
    check_every_sort_of_stack(NULL);
}

TEST(a_running_coroutine_and_the_thread_stack_that_it_left_are_roots) {
    join_foreign_thread(start_foreign_thread(check_every_sort_of_stack, NULL));
}

TEST(a_coroutines_stack_may_be_an_array_in_a_frame) {
    char stack[STACK_SIZE];
    switch_from_a_deep_frame(stack);
}

static void allocate_for_the_first_time(void) {
    void *local;
    CHECK(survives(plant(&local, 32)));
}

static void *begin_on_a_coroutine(void *unused) {
    start_coroutine(allocate_for_the_first_time, map_pages(STACK_SIZE));
    void *local;
    CHECK_KEPT_WHILE_STOPPED(&local);
    return unused;
}

TEST(a_thread_may_become_known_while_on_a_coroutine) {
    begin_on_a_coroutine(NULL);
    join_foreign_thread(start_foreign_thread(begin_on_a_coroutine, NULL));
}

TEST(a_guard_page_above_the_coroutines_stack_is_not_read) {
    char *stack = map_pages(STACK_SIZE + 4096);
    CHECK_EQ(mprotect(stack + STACK_SIZE, 4096, PROT_NONE), 0);
    switch_from_a_deep_frame(stack);
}

static void hold_and_yield(void) {
    void *local;
    on_coroutine = plant(&local, 32);
    CHECK_EQ(swapcontext(coroutine, &scheduler), 0);
}

TEST(a_suspended_coroutine_is_a_root_while_its_stack_is_registered) {
    void *stack = map_pages(STACK_SIZE);
    CHECK_EQ(GC_register_stack(stack, STACK_SIZE), 0);
    start_coroutine(hold_and_yield, stack);
    CHECK(survives(on_coroutine));
    CHECK_EQ(GC_unregister_stack(stack), 0);
    CHECK_EQ(munmap(stack, STACK_SIZE), 0);
    CHECK(is_reclaimed(on_coroutine));
}

TEST(a_registered_coroutine_may_collect) {
    void *stack = map_pages(STACK_SIZE);
    CHECK_EQ(GC_register_stack(stack, STACK_SIZE), 0);
    switch_from_a_deep_frame(stack);
}

TEST(thousands_of_stacks_may_come_and_go) {
    enum { STACKS = 5000, WORDS = 16 };
    void *(*stacks)[WORDS] = map_pages(STACKS * sizeof *stacks);
    for (size_t i = 0; i < STACKS; i++)
        CHECK_EQ(GC_register_stack(stacks[i], sizeof *stacks), 0);
    witness *odd = plant(&stacks[STACKS - 1][WORDS - 1], 32), *even = plant(&stacks[STACKS - 2][0], 32);
    for (size_t i = 0; i < STACKS; i += 2)
        CHECK_EQ(GC_unregister_stack(stacks[i]), 0);
    CHECK(is_reclaimed(even) && survives(odd));
}

TEST(a_bad_stack_is_refused) {
    char *stack = map_pages(STACK_SIZE);
    CHECK(GC_register_stack(NULL, STACK_SIZE) == -1 && errno == EINVAL);
    CHECK(GC_unregister_stack(stack) == -1 && errno == ENOENT);
    CHECK(GC_register_stack(stack, SIZE_MAX) == -1 && errno == EINVAL);
}

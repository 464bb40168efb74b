/* A thread that is stopped in a handler on its alternate stack has two stacks to scan. */
#include "test.h"

#include <signal.h>

/* The kernel's flag that makes sigaltstack forget the stack while a handler runs on it. */
#define AUTODISARM ((int)(1u << 31))

enum { STACK_SIZE = 256 * KB };

static void *courier;
static witness *on_own_stack, *on_alternate_stack;

static void hold_in_handler(int signal_number) {
    (void)signal_number;
    void *volatile local = courier;
    courier = NULL;
    reach_stage(1);
    await_stage(2);
    (void)local;
}

static void handle_on(void *memory, int flags) {
    void *local;
    on_own_stack = plant(&local, 32);
    on_alternate_stack = plant(&courier, 32);
    CHECK_EQ(sigaltstack(&(stack_t){.ss_sp = memory, .ss_size = STACK_SIZE, .ss_flags = flags}, NULL), 0);
    CHECK_EQ(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = hold_in_handler, .sa_flags = SA_ONSTACK}, NULL), 0);
    raise(SIGUSR1);
    CHECK_EQ(sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, NULL), 0);
}

static void *collect_during_the_handler(void *unused) {
    await_stage(1);
    CHECK(survives(on_own_stack));
    CHECK(survives(on_alternate_stack));
    reach_stage(2);
    return unused;
}

static void check_on_this_thread(void *memory, int flags) {
    reach_stage(0);
    pthread_t collector = start_foreign_thread(collect_during_the_handler, NULL);
    handle_on(memory, flags);
    join_foreign_thread(collector);
}

static void *check_every_sort_of_memory(void *unused) {
    char in_own_stack[STACK_SIZE];
    check_on_this_thread(map_pages(STACK_SIZE), 0);
    check_on_this_thread(sbrk(STACK_SIZE), 0);
    check_on_this_thread(in_own_stack, 0);
    return unused;
}

TEST(both_stacks_of_the_main_thread_are_roots) {
    check_every_sort_of_memory(NULL);
}

TEST(both_stacks_of_another_thread_are_roots) {
    join_foreign_thread(start_foreign_thread(check_every_sort_of_memory, NULL));
}

TEST(an_alternate_stack_that_disarms_itself_is_found_too) {
    check_on_this_thread(map_pages(STACK_SIZE), AUTODISARM);
}

TEST(an_alternate_stack_is_no_root_once_the_handler_has_returned) {
    check_on_this_thread(map_pages(STACK_SIZE), 0);
    CHECK(is_reclaimed(on_alternate_stack));
}

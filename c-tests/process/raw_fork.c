/* Forks that run no handlers. */
#include "../incremental/cycle.h"

#include <sched.h>
#include <signal.h>
#include <sys/syscall.h>

//@ except = ["stress"]

/* As _Fork, which glibc has only from 2.34, but it leaves even the thread's own record of its id stale. */
static int in_raw_child(unsigned long flags, void (*body)(void)) {
    pid_t child = syscall(SYS_clone, flags | SIGCHLD, 0L, 0L, 0L, 0L);
    if (child < 0)
        SKIP("that namespace is not allowed here");
    if (child == 0) {
        body();
        _exit(0);
    }
    return wait_for_child(child);
}

static __thread void *own_variable;
static witness *on_stack, *in_variable;

static void *check_both(void *unused) {
    CHECK(survives(on_stack) && survives(in_variable));
    return unused;
}

static void let_a_new_thread_collect_first(void) {
    join_foreign_thread(start_foreign_thread(check_both, NULL));
    check_both(NULL);
}

static void *hold_and_fork(void *unused) {
    void *local;
    on_stack = plant(&local, 32);
    in_variable = plant(&own_variable, 32);
    CHECK_EQ(in_raw_child(0, let_a_new_thread_collect_first), 0);
    KEEP(&local);
    return unused;
}

//@ link = ["static", "shared", "preload"]
TEST(the_forking_thread_stays_a_root_when_a_new_thread_collects) {
    hold_and_fork(NULL);
}

//@ link = ["static", "shared", "preload"]
TEST(the_forking_thread_is_told_from_those_that_the_child_lacks) {
    GC_INIT();
    join_foreign_thread(start_foreign_thread(hold_and_fork, NULL));
}

static void check_roots(void) {
    void *local;
    CHECK_KEEPS_ALIVE(&own_variable);
    CHECK_KEPT_WHILE_STOPPED(&local);
}

TEST(the_collector_may_start_in_the_child) {
    CHECK_EQ(in_raw_child(0, check_roots), 0);
}

static unsigned long fork_flags;

static void move_the_rest_and_finish(void) {
    move_range(move_by_store, 8, MOVERS, true);
    scrub();
    finish_cycle();
    churn(MB, 48);
    check_movers();
    run_cycle();
    check_movers();
}

static void fork_midway(void) {
    CHECK_EQ(in_raw_child(fork_flags, move_the_rest_and_finish), 0);
}

static void fork_during_cycles(void) {
    require_concurrency();
    build_chain();
    plant_movers();
    for (int round = 0; round < 3; round++)
        run_cycle_while_moving(move_by_store, fork_midway);
}

//@ heavy = true
//@ modes = ["plain", "verify"]
TEST(parent_and_child_each_finish_a_concurrent_collection) {
    fork_during_cycles();
}

//@ heavy = true
//@ modes = ["plain", "verify"]
TEST(a_child_in_a_new_pid_namespace_is_noticed_though_it_has_its_parents_id) {
    fork_flags = CLONE_NEWPID;
    CHECK_EQ(in_raw_child(CLONE_NEWPID, fork_during_cycles), 0);
}

TEST(nothing_is_lost_where_the_kernel_wipes_no_page) {
    refuse_call(SYS_madvise, EINVAL);
    hold_and_fork(NULL);
    CHECK_EQ(in_child(check_roots), 0);
    CHECK(!GC_is_incremental_mode());
}

static void *hold_until_stage_2(void *unused) {
    void *local;
    on_stack = plant(&local, 32);
    reach_stage(1);
    await_stage(2);
    KEEP(&local);
    return unused;
}

static int collect_and_end(void *unused) {
    (void)unused;
    GC_gcollect();
    return 0;
}

//@ link = ["static", "preload"]
TEST(a_child_that_shares_the_memory_does_not_take_the_threads_for_gone) {
    GC_INIT();
    pthread_t holder = start_foreign_thread(hold_until_stage_2, NULL);
    await_stage(1);
    pid_t child = clone(collect_and_end, (char *)map_pages(MB) + MB, CLONE_VM | CLONE_VFORK | SIGCHLD, NULL);
    CHECK_EQ(wait_for_child(child), 0);
    CHECK(survives(on_stack));
    reach_stage(2);
    join_foreign_thread(holder);
}

/* Suspending one thread. */
//@ link = ["shared", "static", "libgc"]
//@ stress = 200

#define GC_THREADS
#include "test.h"

#include <javaxfc.h>
#include <malloc.h>
#include <stdatomic.h>

static atomic_uint steps;
static atomic_bool is_done;
static witness *held;

static void await_steps(void) {
    for (unsigned before = steps; steps == before;)
        usleep(50);
}

static void check_stands_still(pthread_t thread) {
    CHECK(GC_is_thread_suspended(thread));
    unsigned before = steps;
    usleep(2000);
    CHECK_EQ(steps, before);
}

static void *allocate_until_done(void *unused) {
    void *volatile local;
    held = plant((void *)&local, 48);
    while (!is_done) {
        KEEP(GC_malloc(steps % 64 ? 32 : 8 * KB));
        steps++;
    }
    return unused;
}

static void *collect_until_done(void *unused) {
    while (!is_done) {
        GC_gcollect();
        steps++;
        usleep(50);
    }
    return unused;
}

static pthread_t start(void *(*body)(void *)) {
    pthread_t thread;
    GC_INIT();
    CHECK_EQ(pthread_create(&thread, NULL, body, NULL), 0);
    while (steps == 0)
        usleep(50);
    return thread;
}

static void finish(pthread_t thread) {
    is_done = true;
    GC_resume_thread(thread);
    CHECK(!GC_is_thread_suspended(thread));
    CHECK_EQ(pthread_join(thread, NULL), 0);
}

TEST(a_suspended_thread_stands_still_through_collections_and_keeps_its_objects) {
    pthread_t thread = start(allocate_until_done);
    CHECK(!GC_is_thread_suspended(thread));
    GC_suspend_thread(thread);
    unsigned before = steps;
    CHECK(survives(held));
    CHECK(survives(held));
    check_stands_still(thread);
    CHECK_EQ(steps, before);
    finish(thread);
}

TEST(one_resume_undoes_any_number_of_suspensions) {
    pthread_t thread = start(allocate_until_done);
    GC_suspend_thread(thread);
    GC_suspend_thread(thread);
    GC_resume_thread(thread);
    await_steps();
    finish(thread);
}

static void check_repeated_suspension(void *(*body)(void *)) {
    pthread_t thread = start(body);
    for (int round = 0; round < 40; round++) {
        GC_suspend_thread(thread);
        unsigned before = steps;
        GC_gcollect();
        CHECK_EQ(steps, before);
        GC_resume_thread(thread);
        if (round % 4 == 0)
            await_steps();
    }
    finish(thread);
}

//@ link = ["shared", "static", "preload"]
TEST(a_thread_that_allocates_is_never_caught_holding_a_lock) {
    check_repeated_suspension(allocate_until_done);
}

//@ link = ["shared", "static"]
TEST(a_thread_that_collects_is_never_caught_holding_a_lock) {
    check_repeated_suspension(collect_until_done);
}

TEST(the_process_may_change_its_group_while_a_thread_is_suspended) {
    pthread_t thread = start(allocate_until_done);
    GC_suspend_thread(thread);
    CHECK_EQ(setgid(getgid()), 0);
    check_stands_still(thread);
    finish(thread);
}

/* `malloc_stats` writes to `stderr` while it holds the lock of each arena in turn. */
static ssize_t write_until_done(void *unused, const char *text, size_t size) {
    (void)unused, (void)text;
    while (!is_done) {
        steps++;
        usleep(50);
    }
    return size;
}

static void *hold_mallocs_lock(void *unused) {
    malloc_stats();
    return unused;
}

//@ heavy = true
//@ modes = ["plain"]
//@ env = { GC_MARKERS = "2" }
TEST(a_collection_does_not_wait_for_a_lock_of_libcs_that_a_suspended_thread_has) {
    enum { LENGTH = 500000 };
    FILE *usual = stderr, *slow = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_until_done});
    CHECK_EQ(setvbuf(slow, NULL, _IONBF, 0), 0);
    GC_INIT();
    GC_disable();
    void *list = make_list(LENGTH);
    GC_enable();
    stderr = slow;
    pthread_t thread = start(hold_mallocs_lock);
    stderr = usual;
    GC_suspend_thread(thread);
    GC_gcollect();
    GC_gcollect();
    finish(thread);
    check_list(list, LENGTH);
}

static void *block(void *unused) {
    steps++;
    await_stage(1);
    reach_stage(2);
    return unused;
}

static void *block_then_step(void *unused) {
    GC_do_blocking(block, NULL);
    steps++;
    return unused;
}

TEST(a_blocking_thread_goes_on_until_it_leaves_the_call) {
    pthread_t thread = start(block_then_step);
    GC_suspend_thread(thread);
    reach_stage(1);
    await_stage(2);
    collect();
    check_stands_still(thread);
    CHECK_EQ(steps, 1);
    finish(thread);
    CHECK_EQ(steps, 2);
}

static void *suspend_self(void *unused) {
    steps++;
    GC_suspend_thread(pthread_self());
    steps++;
    return unused;
}

//@ link = ["shared", "static"]
TEST(a_thread_may_suspend_itself) {
    pthread_t thread = start(suspend_self);
    while (!GC_is_thread_suspended(thread))
        usleep(50);
    collect();
    check_stands_still(thread);
    CHECK_EQ(steps, 1);
    finish(thread);
    CHECK_EQ(steps, 2);
}

TEST(a_thread_can_be_suspended_as_soon_as_it_is_created) {
    GC_INIT();
    for (int round = 0; round < 10; round++) {
        pthread_t thread;
        is_done = false;
        CHECK_EQ(pthread_create(&thread, NULL, allocate_until_done, NULL), 0);
        GC_suspend_thread(thread);
        check_stands_still(thread);
        finish(thread);
    }
}

static void *step_once(void *unused) {
    steps++;
    return unused;
}

TEST(a_thread_that_has_ended_counts_as_suspended_until_it_is_resumed) {
    pthread_t thread = start(step_once);
    usleep(5000);
    GC_suspend_thread(thread);
    collect();
    CHECK(GC_is_thread_suspended(thread));
    finish(thread);
}

static void *step_unregistered(void *unused) {
    while (!is_done) {
        steps++;
        usleep(50);
    }
    return unused;
}

TEST(an_unknown_thread_is_left_alone) {
    GC_INIT();
    pthread_t thread = start_foreign_thread(step_unregistered, NULL);
    GC_suspend_thread(thread);
    CHECK(!GC_is_thread_suspended(thread));
    await_steps();
    is_done = true;
    join_foreign_thread(thread);
}

//@ link = ["shared", "static"]
//@ stderr = ["GC_suspend_thread has no effect while the lock is held"]
TEST(suspending_with_the_lock_held_is_refused) {
    pthread_t thread = start(allocate_until_done);
    GC_stop_world_external();
    GC_suspend_thread(thread);
    GC_start_world_external();
    await_steps();
    finish(thread);
}

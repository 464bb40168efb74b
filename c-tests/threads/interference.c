/* The loader's lock, cancellation and exec, in the way of a collection. */
//@ except = ["stress"]
//@ libraries = ["pool"]
#include "test.h"

#include <dlfcn.h>
#include <gc_mark.h>
#include <link.h>
#include <signal.h>
#include <sys/syscall.h>

static int stay_until_stage_2(struct dl_phdr_info *module, size_t size, void *data) {
    (void)module, (void)size, (void)data;
    reach_stage(1);
    await_stage(2);
    return 1;
}

static void *hold_the_loaders_lock(void *unused) {
    dl_iterate_phdr(stay_until_stage_2, NULL);
    return unused;
}

static void check_collections_work(void) {
    void *local;
    CHECK_KEEPS_ALIVE(&local);
}

static void while_the_loader_is_held(void (*body)(void)) {
    GC_INIT();
    pthread_t holder = start_foreign_thread(hold_the_loaders_lock, NULL);
    await_stage(1);
    body();
    reach_stage(2);
    join_foreign_thread(holder);
}

static void collect_in_a_child(void) {
    CHECK_EQ(in_child(check_collections_work), 0);
}

//@ link = ["static", "shared", "preload"]
TEST(a_child_can_collect_though_another_thread_had_the_loaders_lock) {
    while_the_loader_is_held(collect_in_a_child);
}

static int fork_in_callback(struct dl_phdr_info *module, size_t size, void *data) {
    (void)module, (void)size, (void)data;
    collect_in_a_child();
    return 1;
}

TEST(a_child_can_collect_though_the_forking_thread_had_the_loaders_lock) {
    GC_INIT();
    dl_iterate_phdr(fork_in_callback, NULL);
}

static void *open_and_close(void *done) {
    while (!__atomic_load_n((bool *)done, __ATOMIC_RELAXED))
        dlclose(open_library("libpool.so"));
    return NULL;
}

//@ heavy = true
TEST(a_child_can_collect_though_a_library_was_half_open_or_half_closed) {
    bool done = false;
    GC_INIT();
    pthread_t loader = start_foreign_thread(open_and_close, &done);
    for (int i = 0; i < 200; i++)
        CHECK_EQ(in_child(GC_gcollect), 0);
    __atomic_store_n(&done, true, __ATOMIC_RELAXED);
    join_foreign_thread(loader);
}

static void allocate_past_the_threshold(void) {
    for (int i = 0; i < 6; i++)
        CHECK(GC_malloc_atomic(MB) != NULL);
}

//@ link = ["static", "preload"]
//@ heavy = true
TEST(allocation_does_not_wait_for_the_holder_of_the_loaders_lock) {
    while_the_loader_is_held(allocate_past_the_threshold);
    check_collections_work();
}

static void *list;

static int collect_a_large_heap(struct dl_phdr_info *module, size_t size, void *data) {
    (void)module, (void)size, (void)data;
    list = make_list(500000);
    collect();
    collect();
    return 1;
}

/* pthread_create takes a lock that another thread's dlopen may hold while it waits for this one. */
//@ env = { GC_MARKERS = "2" }
//@ heavy = true
TEST(no_marker_thread_starts_under_the_loaders_lock) {
    dl_iterate_phdr(collect_a_large_heap, NULL);
    CHECK_EQ(process_status("Threads"), 1);
    collect();
    CHECK_EQ(process_status("Threads"), 2);
    check_list(list, 500000);
}

static void cancel_at_event(GC_EventType event) {
    (void)event;
    pthread_testcancel();
}

static void cancel_at_growth(GC_word size) {
    (void)size;
    pthread_testcancel();
}

static void *collect_while_cancelled(void *has_finished) {
    pthread_cancel(pthread_self());
    KEEP(GC_malloc(MB));
    GC_gcollect();
    *(bool *)has_finished = true;
    pthread_testcancel();
    return NULL;
}

TEST(cancellation_waits_until_the_hooks_are_over) {
    bool has_finished = false;
    GC_set_on_collection_event(cancel_at_event);
    GC_set_on_heap_resize(cancel_at_growth);
    GC_set_push_other_roots(pthread_testcancel);
    CHECK_EQ(join_foreign_thread(start_foreign_thread(collect_while_cancelled, &has_finished)), PTHREAD_CANCELED);
    CHECK(has_finished);
    check_collections_work();
    collect_in_a_child();
}

static void *collect_at_stage_1(void *unused) {
    await_stage(1);
    GC_gcollect();
    return unused;
}

/* Blocking the signal stands in for being inside exec when it comes. glibc would not block its own. */
//@ link = ["static", "shared", "preload"]
TEST(exec_discards_a_request_to_stop) {
    static char *arguments[] = {"again", "exec_discards_a_request_to_stop", NULL};
    uint64_t suspend = (uint64_t)1 << (GC_get_suspend_signal() - 1), pending = 0;
    GC_INIT();
    if (is_restarted()) {
        CHECK_EQ(syscall(SYS_rt_sigprocmask, SIG_UNBLOCK, &suspend, NULL, sizeof suspend), 0);
        return;
    }
    CHECK_EQ(setenv("TEST_RESTARTED", "1", 1), 0);
    start_foreign_thread(collect_at_stage_1, NULL);
    CHECK_EQ(syscall(SYS_rt_sigprocmask, SIG_BLOCK, &suspend, NULL, sizeof suspend), 0);
    reach_stage(1);
    while (syscall(SYS_rt_sigpending, &pending, sizeof pending) == 0 && !(pending & suspend))
        usleep(100);
    execv("/proc/self/exe", arguments);
    FAIL("cannot run again: %s", strerror(errno));
}

static void *churn_a_share(void *unused) {
    churn(16 * MB, 64);
    return unused;
}

//@ heavy = true
TEST(threads_that_wait_for_each_others_collections_do_not_put_them_off) {
    pthread_t threads[64];
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start_foreign_thread(churn_a_share, NULL);
    for (size_t i = 0; i < COUNT(threads); i++)
        join_foreign_thread(threads[i]);
    CHECK_LT(GC_get_heap_size() + GC_get_unmapped_bytes(), 64 * MB);
}

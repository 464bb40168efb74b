/* Marker threads: when they exist, how many, and how little they disturb the process. */
#include "test.h"

#include <sched.h>
#include <signal.h>

//@ heavy = true
//@ modes = ["plain"]

enum { LISTS = 512, LENGTH = 1000 };
static void **lists;

static size_t markers(void) {
    return count_threads_named("gleaner-mark", NULL);
}

static void collect_a_large_heap(void) {
    lists = GC_malloc(LISTS * sizeof *lists);
    for (int i = 0; i < LISTS; i++)
        lists[i] = make_list(LENGTH);
    collect();
    collect();
    CHECK_GE(statistics().live_objects, LISTS * LENGTH);
    churn(MB, 2 * sizeof(void *));
    for (int i = 0; i < LISTS; i++)
        check_list(lists[i], LENGTH);
    collect();
}

//@ env = { GC_MARKERS = "4" }
TEST(a_small_program_never_sees_another_thread) {
    void *list = make_list(1000);
    for (int i = 0; i < 20; i++) {
        churn(MB, 1000);
        collect();
        CHECK_EQ(process_status("Threads"), 1);
    }
    check_list(list, 1000);
}

//@ env = { GC_MARKERS = "4" }
//@ modes = ["plain", "verify"]
TEST(a_large_heap_is_marked_by_as_many_threads_as_asked_for) {
    collect_a_large_heap();
    CHECK_EQ(GC_get_parallel(), 3);
    CHECK_EQ(process_status("Threads"), 4);
}

//@ env = { GC_MARKERS = "1" }
TEST(one_marker_means_no_other_thread) {
    collect_a_large_heap();
    CHECK_EQ(process_status("Threads"), 1);
}

static void run_on_processors(int count) {
    cpu_set_t allowed, chosen = {0};
    CHECK_EQ(sched_getaffinity(0, sizeof allowed, &allowed), 0);
    for (int cpu = 0; cpu < CPU_SETSIZE && CPU_COUNT(&chosen) < count; cpu++)
        if (CPU_ISSET(cpu, &allowed))
            CPU_SET(cpu, &chosen);
    if (CPU_COUNT(&chosen) < count)
        SKIP("this needs two processors");
    CHECK_EQ(sched_setaffinity(0, sizeof chosen, &chosen), 0);
}

TEST(an_affinity_of_one_processor_means_no_markers) {
    run_on_processors(1);
    collect_a_large_heap();
    CHECK_EQ(process_status("Threads"), 1);
}

static void check_threads_under_quota(const char *quota, size_t threads) {
    run_on_processors(2);
    if (!strstr(read_text("/proc/self/cgroup"), "0::"))
        SKIP("this needs version 2 control groups");
    cover_folder("/sys/fs/cgroup");
    write_text("/sys/fs/cgroup/cpu.max", quota);
    collect_a_large_heap();
    CHECK_EQ(process_status("Threads"), threads);
}

TEST(two_processors_and_no_quota_mean_one_marker) {
    check_threads_under_quota("max 100000\n", 2);
}

TEST(a_quota_of_one_processor_means_no_markers) {
    check_threads_under_quota("100000 100000\n", 1);
}

static pid_t await_marker(void) {
    pid_t marker;
    do
        collect();
    while (!count_threads_named("gleaner-mark", &marker));
    return marker;
}

//@ env = { GC_MARKERS = "2" }
TEST(markers_block_every_signal) {
    collect_a_large_heap();
    char path[64];
    snprintf(path, sizeof path, "/proc/self/task/%d/status", await_marker());
    unsigned long long blocked = strtoull(strstr(read_text(path), "SigBlk:") + strlen("SigBlk:"), NULL, 16);
    for (int number = 1; number <= SIGRTMAX; number++) {
        bool is_libcs = number > SIGSYS && number < SIGRTMIN;
        if (number != SIGKILL && number != SIGSTOP && !is_libcs && !(blocked >> (number - 1) & 1))
            FAIL("signal %d is not blocked", number);
    }
}

//@ env = { GC_MARKERS = "2" }
TEST(idle_markers_end_and_start_again_when_needed) {
    collect_a_large_heap();
    await_marker();
    while (markers() > 0)
        usleep(20000);
    collect();
    CHECK_EQ(process_status("Threads"), 2);
}

//@ env = { GC_MARKERS = "2" }
TEST(markers_do_not_keep_the_process_from_ending_with_its_last_thread) {
    collect_a_large_heap();
    await_marker();
    pthread_exit(NULL);
}

//@ env = { GC_MARKERS = "2" }
TEST(markers_do_not_end_the_use_of_the_break) {
    collect_a_large_heap();
    await_marker();
    char *before = sbrk(0);
    CHECK(GC_malloc_atomic(64 * MB) != NULL);
    CHECK_GT((char *)sbrk(0) - before, 32 * MB);
}

static void mark_in_parallel_again(void) {
    CHECK_EQ(markers(), 0);
    collect_a_large_heap();
    CHECK_EQ(process_status("Threads"), 2);
}

//@ env = { GC_MARKERS = "2" }
TEST(a_forked_child_starts_markers_of_its_own) {
    collect_a_large_heap();
    CHECK_EQ(in_child(mark_in_parallel_again), 0);
}

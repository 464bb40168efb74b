/* Marker threads, and a program that changes its namespaces. */
#include "test.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>

//@ heavy = true
//@ env = { GC_MARKERS = "3" }

static void *volatile list;

static void start_markers(void) {
    list = make_list(500000);
    collect();
    collect();
    CHECK_EQ(process_status("Threads"), 3);
}

TEST(a_mount_namespace_may_be_entered_and_left_beside_marker_threads) {
    int original = open("/proc/thread-self/ns/mnt", O_RDONLY);
    if (setns(original, CLONE_NEWNS) != 0)
        SKIP("mount namespaces may not be entered here");
    start_markers();
    CHECK_EQ(setns(original, CLONE_NEWNS), 0);
    CHECK_EQ(unshare(CLONE_NEWNS), 0);
    collect();
    CHECK_EQ(setns(original, CLONE_NEWNS), 0);
    check_list(list, 500000);
}

TEST(marker_threads_do_not_keep_the_working_directory_busy) {
    CHECK_EQ(mkdir("mounted", 0700), 0);
    cover_folder("mounted");
    CHECK_EQ(chdir("mounted"), 0);
    start_markers();
    CHECK_EQ(chdir(".."), 0);
    CHECK_EQ(umount("mounted"), 0);
}

//@ env = { GC_MARKERS = "3", GC_INITIAL_HEAP_SIZE = "256M" }
TEST(a_program_that_has_not_collected_has_no_extra_thread) {
    churn(64 * MB, 4000);
    CHECK_EQ(GC_get_gc_no(), 0);
    CHECK_EQ(process_status("Threads"), 1);
}

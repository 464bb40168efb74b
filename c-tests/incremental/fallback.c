/* When written pages cannot be tracked, collections stop the world, lose nothing, and say so. */
#include "cycle.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

//@ heavy = true
//@ modes = ["plain", "verify"]
//@ env = { GC_LOG = "summary" }
//@ stderr = ['^gleaner: collection \d+: .* \(stopped\)$']

static void prepare(void) {
    build_chain();
    plant_movers();
}

static void check_world_stops_now(void) {
    capture_stderr();
    churn(32 * MB, 4000);
    const char *log = captured_stderr();
    CHECK_CONTAINS(log, "(stopped)");
    CHECK_EQ(count_matches(log, "(concurrent)"), 0);
    CHECK(!GC_is_incremental_mode());
    collect();
    check_movers();
}

static void check_mode_is_refused(void) {
    GC_enable_incremental();
    CHECK(!GC_is_incremental_mode());
    prepare();
    run_cycle_while_moving(move_by_store, NULL);
    check_world_stops_now();
}

TEST(a_filter_that_forbids_userfaultfd_means_stopped_collections) {
    refuse_call(SYS_userfaultfd, EPERM);
    check_mode_is_refused();
}

TEST(a_kernel_without_the_ioctls_means_stopped_collections) {
    refuse_call(SYS_ioctl, ENOTTY);
    check_mode_is_refused();
}

TEST(a_missing_proc_means_stopped_collections) {
    cover_folder("/proc");
    check_mode_is_refused();
}

static void check_survival_of(void (*mishap)(void)) {
    require_concurrency();
    prepare();
    run_cycle_while_moving(move_by_store, mishap);
    run_cycle_while_moving(move_by_store, NULL);
    check_world_stops_now();
}

static void refuse_ioctls(void) {
    refuse_call(SYS_ioctl, EPERM);
}

TEST(a_filter_installed_during_a_cycle_loses_nothing) {
    check_survival_of(refuse_ioctls);
}

static void close_everything(void) {
    for (int descriptor = 3; descriptor < 4096; descriptor++)
        close(descriptor);
}

TEST(closing_the_descriptors_during_a_cycle_loses_nothing) {
    check_survival_of(close_everything);
}

static void close_descriptor_of(const char *name) {
    int closed = 0;
    for (int descriptor = 3; descriptor < 4096; descriptor++) {
        char path[64], target[256] = "";
        snprintf(path, sizeof path, "/proc/self/fd/%d", descriptor);
        if (readlink(path, target, sizeof target - 1) > 0 && strstr(target, name))
            closed += close(descriptor) == 0;
    }
    CHECK_EQ(closed, 1);
}

static void close_userfaultfd(void) {
    close_descriptor_of("userfaultfd");
}

TEST(closing_only_the_userfaultfd_during_a_cycle_loses_nothing) {
    check_survival_of(close_userfaultfd);
}

enum { REUSED = 1000 };

static void reuse_the_descriptors(void) {
    int file = open("mine", O_RDWR | O_CREAT, 0600);
    for (int descriptor = 3; descriptor < REUSED; descriptor++)
        CHECK_EQ(dup2(file, descriptor), descriptor);
}

TEST(descriptors_that_the_program_has_reused_are_left_alone) {
    require_concurrency();
    prepare();
    run_cycle();
    reuse_the_descriptors();
    run_cycle_while_moving(move_by_store, NULL);
    check_world_stops_now();
    for (int descriptor = 3; descriptor < REUSED; descriptor++) {
        struct stat64 status;
        CHECK(fstat64(descriptor, &status) == 0 && S_ISREG(status.st_mode) && status.st_size == 0);
    }
}

static void check_mode_matches_log(void) {
    GC_set_time_limit(0);
    run_cycle_while_moving(move_by_store, NULL);
    capture_stderr();
    churn(32 * MB, 4000);
    bool was_concurrent = count_matches(captured_stderr(), "(concurrent)") > 0;
    CHECK_EQ(GC_is_incremental_mode() != 0, was_concurrent);
    collect();
}

TEST(a_forked_child_tells_the_truth_about_its_mode) {
    require_concurrency();
    prepare();
    run_cycle();
    CHECK_EQ(in_child(check_mode_matches_log), 0);
    CHECK(GC_is_incremental_mode());
    check_mode_matches_log();
}

/* Collections that come before the threshold: for the sake of finalizers, and by the clock. */
#include "test.h"

#include <sys/syscall.h>
#include <time.h>

//@ heavy = true

static size_t handles, most_handles;

static void close_handle(void *object, void *data) {
    (void)object, (void)data;
    handles--;
}

/* Drops small objects with finalizers, and says how many awaited theirs at once. */
static size_t most_open_among(int count) {
    for (int i = 0; i < count; i++) {
        GC_register_finalizer(GC_malloc(16), close_handle, NULL, NULL, NULL);
        if (++handles > most_handles)
            most_handles = handles;
    }
    return most_handles;
}

TEST(dropped_handles_are_finalized_before_the_usual_limit_on_files) { CHECK_LT(most_open_among(20000), 1000); }

TEST(a_higher_charge_for_each_finalizer_brings_collections_sooner) {
    GC_set_allocd_bytes_per_finalizer(100 * KB);
    CHECK_LT(most_open_among(2000), 120);
}

TEST(with_no_charge_finalizers_wait_for_the_threshold) {
    GC_set_allocd_bytes_per_finalizer(0);
    CHECK_EQ(most_open_among(20000), 20000);
}

TEST(finalizers_of_objects_that_live_on_cost_few_collections) {
    enum { MANY = 50000 };
    void **all = GC_malloc(MANY * sizeof *all);
    for (int i = 0; i < MANY; i++)
        GC_register_finalizer(all[i] = GC_malloc(16), close_handle, NULL, NULL, NULL);
    KEEP(all);
    CHECK_LT(GC_get_gc_no(), 12);
}

/* The collector reads this clock, so the cases need not wait. */
static time_t seconds_skipped;

int clock_gettime(clockid_t clock, struct timespec *time) {
    int result = (int)syscall(SYS_clock_gettime, clock, time);
    if (clock == CLOCK_MONOTONIC)
        time->tv_sec += seconds_skipped;
    return result;
}

enum { PIECES = 260 * 1024 };
static void **pieces;

static NOINLINE void start_spike(void) {
    pieces = GC_malloc(PIECES * sizeof *pieces);
    for (size_t i = 0; i < PIECES; i++)
        pieces[i] = GC_malloc(1000);
    collect();
}

TEST(a_dead_spike_goes_back_soon_after_a_quiet_spell) {
    start_spike();
    memset(pieces, 0, PIECES * sizeof *pieces);
    seconds_skipped = 60;
    churn(62 * MB, 100);
    CHECK_LT(process_status("VmRSS") * KB, 48 * MB);
}

TEST(a_program_that_stays_quiet_is_not_collected_by_the_clock) {
    start_spike();
    GC_word before = GC_get_gc_no();
    for (int minute = 0; minute < 100; minute++) {
        seconds_skipped += 60;
        churn(64 * KB, 100);
    }
    CHECK_EQ(GC_get_gc_no(), before);
}

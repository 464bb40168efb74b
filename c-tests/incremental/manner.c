/* Which collections of incremental mode are made in one stop. */
#include "cycle.h"
#include "minor.h"

//@ heavy = true
//@ modes = ["plain"]
//@ env = { GC_LOG = "summary", GC_LOG_FILE = "log" }

static size_t stopped(void) {
    return count_matches(read_text("log"), "(stopped)");
}

static void churn_in_a_small_heap(void) {
    require_concurrency();
    churn(128 * MB, 1000);
    CHECK_GT(GC_get_gc_no(), 20);
    CHECK_CONTAINS(read_text("log"), "(concurrent)");
}

TEST(a_small_steady_heap_is_collected_in_one_stop) {
    churn_in_a_small_heap();
    CHECK_GT(stopped(), 0);
    CHECK(GC_is_incremental_mode());
}

TEST(not_with_a_time_limit_of_zero) {
    GC_set_time_limit(0);
    churn_in_a_small_heap();
    CHECK_EQ(stopped(), 0);
}

//@ env = { GC_LOG = "summary", GC_LOG_FILE = "log", GC_PAUSE_TIME_TARGET = "0" }
TEST(the_environment_sets_the_time_limit) {
    churn_in_a_small_heap();
    CHECK_EQ(GC_get_time_limit(), 0);
    CHECK_EQ(stopped(), 0);
}

//@ env = { GC_PAUSE_TIME_TARGET = "soon" }
//@ stderr = ["ignoring GC_PAUSE_TIME_TARGET=soon: expected a whole number"]
TEST(a_time_limit_that_is_no_number_is_reported) {
    GC_init();
    CHECK_EQ(GC_get_time_limit(), GC_TIME_UNLIMITED);
}

TEST(a_collection_that_the_program_starts_is_concurrent_in_any_heap) {
    churn_in_a_small_heap();
    finish_cycle();
    size_t before = stopped();
    run_cycle();
    CHECK_EQ(stopped(), before);
}

/* No processor follows this list within the time of one stop. */
enum { LONG_LIST = 4000000 };
static void *volatile list;

TEST(a_heap_that_has_outgrown_one_stop_is_finished_beside_the_program) {
    churn_in_a_small_heap();
    finish_cycle();
    GC_disable();
    build_chain();
    plant_movers();
    list = make_list(LONG_LIST);
    GC_enable();
    size_t before = stopped();
    GC_word number = GC_get_gc_no();
    for (int moved = 0; GC_get_gc_no() == number;) {
        scrub();
        KEEP(GC_malloc_atomic(9 * KB));
        if (moved < MOVERS) {
            move_range(move_by_store, moved, moved + 1, true);
            moved++;
        }
        GC_collect_a_little();
    }
    finish_cycle();
    CHECK_EQ(stopped(), before);
    check_movers();
    check_list(list, LONG_LIST);
}

/* Everything else keeps its meaning while marking is concurrent. */
#include "cycle.h"

//@ heavy = true
//@ modes = ["plain", "verify"]

static void *slot;
static int deaths;

static void prepare(void) {
    require_concurrency();
    build_chain();
}

//@ modes = ["plain"]
TEST(the_mode_is_off_until_it_is_enabled) {
    GC_init();
    CHECK(!GC_is_incremental_mode());
    require_concurrency();
    CHECK_EQ(GC_incremental_protection_needs(), GC_PROTECTS_NONE);
}

static void exit_with_the_mode(void) {
    GC_enable_incremental();
    _exit(GC_is_incremental_mode());
}

TEST(the_environment_enables_the_mode_and_the_log_shows_it) {
    if (!in_child(exit_with_the_mode))
        SKIP("the kernel does not track written pages");
    setenv("GC_ENABLE_INCREMENTAL", "1", 1);
    setenv("GC_LOG", "summary", 1);
    capture_stderr();
    build_chain();
    CHECK(GC_is_incremental_mode());
    churn(64 * MB, 1000);
    CHECK_CONTAINS(captured_stderr(), " ms (concurrent)\n");
}

TEST(collect_during_a_cycle_frees_what_died_after_the_cycle_began) {
    prepare();
    witness *old = plant(&slot, 32);
    start_cycle();
    GC_collect_a_little();
    witness *young = plant(&slot, 32);
    slot = NULL;
    CHECK(is_reclaimed(old));
    CHECK(!is_intact(young));
    CHECK_EQ(GC_collect_a_little(), 0);
}

TEST(no_cycle_ends_while_collection_is_disabled) {
    prepare();
    start_cycle();
    GC_disable();
    GC_word before = GC_get_gc_no();
    churn(32 * MB, 4000);
    CHECK_EQ(GC_get_gc_no(), before);
    GC_enable();
    run_cycle();
}

static void count_death(void *object, void *data) {
    (void)data;
    check_list(object, 10);
    deaths++;
}

static NOINLINE void make_finalizable(void) {
    GC_register_finalizer(slot = make_list(10), count_death, NULL, NULL, NULL);
}

TEST(concurrent_cycles_clear_links_and_run_finalizers) {
    prepare();
    start_cycle();
    make_finalizable();
    witness *object = watch(&slot, sizeof(void *));
    run_cycle();
    CHECK(is_intact(object) && deaths == 0);
    slot = NULL;
    run_cycle();
    GC_invoke_finalizers();
    CHECK(!is_intact(object) && deaths == 1);
}

static NOINLINE witness *pair_with_far_key(void) {
    void *value;
    witness *object = plant(&value, 32);
    far()[0] = GC_malloc(32);
    slot = GC_ephemeron_new(far()[0], value);
    return object;
}

static NOINLINE void drop_key(void) {
    far()[0] = NULL;
}

TEST(an_ephemerons_value_lives_as_long_as_its_key) {
    prepare();
    start_cycle();
    witness *value = pair_with_far_key();
    run_cycle();
    CHECK(is_intact(value));
    drop_key();
    run_cycle();
    CHECK(!is_intact(value));
    CHECK_EQ(GC_ephemeron_key(slot), NULL);
}

static void trace_first_word(void *object, GC_tracer *tracer) {
    GC_trace(tracer, *(void **)object);
}

static void count_destruction(void *object) {
    (void)object;
    deaths++;
}

static const GC_type counted = {"counted", trace_first_word, count_destruction};

TEST(counts_release_at_once_and_their_cycles_are_collected) {
    prepare();
    start_cycle();
    GC_decref(GC_rc_new(&counted, sizeof(void *)));
    CHECK_EQ(deaths, 1);

    void **first = GC_rc_new(&counted, sizeof *first), **second = GC_rc_new(&counted, sizeof *second);
    GC_incref(first);
    *second = first;
    *first = second;
    run_cycle();
    CHECK_EQ(deaths, 1);
    GC_decref(first);
    run_cycle();
    GC_invoke_finalizers();
    CHECK_EQ(deaths, 3);
}

static volatile unsigned long progress;
static volatile bool is_done;
static pid_t tracing_thread;

static void *make_progress(void *unused) {
    CHECK(GC_malloc(1) != NULL);
    reach_stage(1);
    while (!is_done)
        progress++;
    return unused;
}

/* The side array comes from malloc, so no written page tells of a change to it. */
static void trace_side_array(void *object, GC_tracer *tracer) {
    unsigned long before = progress;
    usleep(200);
    CHECK_EQ(progress, before);
    tracing_thread = gettid();
    for (int i = 0; *(void ***)object && i < MOVERS; i++)
        GC_trace(tracer, (*(void ***)object)[i]);
}

TEST(trace_callbacks_run_with_the_world_stopped_and_see_the_last_state) {
    static const GC_type with_side_array = {"side array", trace_side_array, NULL};
    prepare();
    plant_movers();
    slot = GC_new(&with_side_array, sizeof(void *));
    near = *(void ***)slot = calloc(MOVERS, sizeof *near);
    pthread_t thread = start_foreign_thread(make_progress, NULL);
    await_stage(1);
    for (int cycle = 0; cycle < 3; cycle++)
        run_cycle_while_moving(move_by_store, NULL);
    is_done = true;
    join_foreign_thread(thread);
    CHECK_EQ(tracing_thread, gettid());
}

static pid_t child;

static void fork_midway(void) {
    CHECK_GE(child = fork(), 0);
}

TEST(parent_and_child_of_a_fork_during_a_cycle_both_lose_nothing) {
    prepare();
    plant_movers();
    run_cycle_while_moving(move_by_store, fork_midway);
    for (int cycle = 0; cycle < 3; cycle++)
        run_cycle_while_moving(move_by_store, NULL);
    CHECK_KEEPS_ALIVE(&slot);
    if (child != 0)
        CHECK_EQ(wait_for_child(child), 0);
}

//@ link = ["preload"]
TEST(the_preload_library_marks_concurrently_too) {
    prepare();
    plant_movers();
    near = calloc(MOVERS, sizeof *near);
    for (int cycle = 0; cycle < 3; cycle++)
        run_cycle_while_moving(move_by_store, NULL);
    near = map_pages(MOVERS * sizeof *near);
    run_cycle_while_moving(move_by_store, NULL);
}

static void check_heap_is_bounded(void) {
    enum { LISTS = 1000, LENGTH = 500 };
    require_concurrency();
    void **lists = GC_malloc(LISTS * sizeof *lists);
    size_t peak = 0;
    for (size_t i = 0; i < 12 * LISTS; i++) {
        lists[i % LISTS] = make_list(LENGTH);
        peak = GC_get_heap_size() > peak ? GC_get_heap_size() : peak;
    }
    for (size_t i = 0; i < LISTS; i++)
        check_list(lists[i], LENGTH);
    collect();
    CHECK_LT(peak, 4 * statistics().live_bytes);
}

//@ modes = ["plain"]
TEST(the_heap_stays_bounded_under_fast_allocation) {
    check_heap_is_bounded();
}

//@ modes = ["plain"]
TEST(the_heap_stays_bounded_on_one_processor) {
    cpu_set_t one = {0};
    CPU_SET(sched_getcpu(), &one);
    CHECK_EQ(sched_setaffinity(0, sizeof one, &one), 0);
    check_heap_is_bounded();
}

TEST(statistics_count_the_pauses_and_order_their_percentiles) {
    prepare();
    uint64_t before = statistics().pauses;
    for (int cycle = 0; cycle < 5; cycle++)
        run_cycle();
    GC_stats stats = statistics();
    CHECK_GE(stats.pauses, before + 5);
    CHECK_GT(stats.median_pause_ns, 0);
    CHECK_LE(stats.median_pause_ns, stats.p90_pause_ns);
    CHECK_LE(stats.p90_pause_ns, stats.p99_pause_ns);
    CHECK_LE(stats.p99_pause_ns, stats.longest_pause_ns * 113 / 100);
    CHECK_LT(stats.longest_pause_ns, stats.total_pause_ns);
}

static void check_freed_blocks_are_reused(void) {
    for (int i = 0; i < 5000; i++)
        GC_free(GC_malloc_atomic(100 * KB));
    CHECK_LT(GC_get_heap_size(), 64 * MB);
}

//@ heavy = true
//@ env = { GC_MARKERS = "1" }
TEST(large_objects_freed_during_a_cycle_do_not_pile_up) {
    require_concurrency();
    build_chain();
    start_cycle();
    check_freed_blocks_are_reused();
}

//@ heavy = true
TEST(nor_do_they_if_collection_is_disabled_during_the_cycle) {
    require_concurrency();
    build_chain();
    plant_movers();
    start_cycle();
    GC_collect_a_little();
    GC_disable();
    check_freed_blocks_are_reused();
    move_range(move_by_store, 0, MOVERS, true);
    GC_enable();
    collect();
    check_movers();
}

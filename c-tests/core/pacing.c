/* When collections happen, and how the heap follows the live data. */
#include "test.h"

//@ except = ["stress"]

static void *slot;

TEST(collect_and_gcollect_each_run_one_collection) {
    GC_init();
    GC_word before = GC_get_gc_no();
    GC_collect();
    CHECK_EQ(GC_get_gc_no(), before + 1);
    GC_gcollect();
    CHECK_EQ(GC_get_gc_no(), before + 2);
}

TEST(nothing_is_collected_until_each_disable_has_its_enable) {
    witness *object = plant(&slot, 32);
    GC_disable();
    GC_disable();
    slot = NULL;
    GC_word before = GC_get_gc_no();
    GC_enable();
    for (int i = 0; i < 64; i++)
        CHECK(GC_malloc_atomic(MB) != NULL);
    CHECK(!is_reclaimed(object));
    CHECK_EQ(GC_get_gc_no(), before);
    GC_enable();
    CHECK(is_reclaimed(object));
}

//@ heavy = true
TEST(garbage_of_any_size_is_collected_without_being_asked) {
    for (size_t size = 40; size < 2 * MB; size *= 8) {
        churn(100 * MB, size);
        CHECK_LT(GC_get_heap_size(), 40 * MB);
    }
}

static NOINLINE void hold_megabytes(size_t megabytes, size_t size) {
    size_t count = megabytes * MB / size;
    void **objects = slot = GC_malloc(count * sizeof *objects);
    for (size_t i = 0; i < count; i++)
        objects[i] = memset(GC_malloc(size), 1, size);
}

/* On i686 one random word in ten thousand points into the array, which must not keep all the rest. */
static NOINLINE void drop_megabytes(void) {
    memset(slot, 0, GC_size(slot));
    slot = NULL;
}

//@ heavy = true
TEST(the_threshold_follows_the_live_size_up_and_down) {
    collect();
    uint64_t at_first = statistics().threshold_bytes;
    hold_megabytes(100, 1000);
    collect();
    GC_stats full = statistics();
    CHECK_GT(full.threshold_bytes, 2 * at_first);
    churn(100 * MB, 1000);
    CHECK_LE(statistics().collections - full.collections, 10);

    drop_megabytes();
    collect();
    collect();
    CHECK_LT(statistics().threshold_bytes, full.threshold_bytes / 2);
}

static void check_spike_is_returned(size_t size) {
    hold_megabytes(400, size);
    size_t peak = process_status("VmRSS");
    CHECK_GT(peak, 400 * KB - 4 * KB);
    drop_megabytes();
    collect();
    collect();
    CHECK_LT(process_status("VmRSS"), peak / 4);

    CHECK(is_filled(GC_malloc(8 * MB), 0, 8 * MB));
}

//@ heavy = true
TEST(two_collections_return_a_dead_spike_of_cells) {
    check_spike_is_returned(500);
}

//@ heavy = true
//@ modes = ["plain"]
TEST(two_collections_return_a_dead_spike_of_blocks) {
    check_spike_is_returned(200 * KB);
}

TEST(statistics_follow_what_the_program_does) {
    size_t total = GC_get_total_bytes();
    hold_megabytes(2, 4000);
    CHECK_GE(GC_get_total_bytes() - total, 2 * MB - 4000);
    collect();
    GC_stats full = statistics();
    CHECK_EQ(full.collections, GC_get_gc_no());
    CHECK_EQ(full.live_objects, 2 * MB / 4000 + 1);
    CHECK_GE(full.live_bytes, 2 * MB - 4000);
    CHECK_GE(full.heap_bytes, full.live_bytes);
    CHECK_GE(GC_get_heap_size() - GC_get_free_bytes(), full.live_bytes);
    CHECK_EQ(GC_get_bytes_since_gc(), 0);

    slot = NULL;
    collect();
    CHECK_EQ(statistics().freed_objects, full.live_objects);
    CHECK_EQ(statistics().live_bytes, 0);
}

//@ heavy = true
TEST(a_list_of_ten_million_links_is_marked) {
    slot = make_list(10000000);
    collect();
    churn(4 * MB, 2 * sizeof(void *));
    check_list(slot, 10000000);
}

//@ heavy = true
TEST(an_array_of_a_million_pointers_is_marked) {
    enum { LISTS = 1000000 };
    void **lists = GC_malloc(LISTS * sizeof *lists);
    for (size_t i = 0; i < LISTS; i++)
        lists[i] = make_list(2);
    collect();
    churn(4 * MB, 2 * sizeof(void *));
    for (size_t i = 0; i < LISTS; i++)
        check_list(lists[i], 2);
}

//@ heavy = true
//@ modes = ["plain"]
//@ env = { GC_INITIAL_HEAP_SIZE = "48M" }
TEST(holes_of_the_wrong_size_do_not_make_a_roomy_heap_grow) {
    static void *volatile kept[4000];
    for (size_t i = 0; i < 64 * COUNT(kept); i++) {
        void *object = GC_malloc(100);
        if (i % 64 == 0)
            kept[i / 64] = object;
    }
    churn(200 * MB, 1000);
    CHECK_LE(GC_get_heap_size() + GC_get_unmapped_bytes(), 50 * MB);
}

static void trace_nothing(void *object, GC_tracer *tracer) {
    (void)object, (void)tracer;
}

static void finalize_nothing(void *object, void *data) {
    (void)object, (void)data;
}

//@ heavy = true
//@ env = { GC_FREE_SPACE_DIVISOR = "1" }
TEST(typed_garbage_that_awaits_its_finalizer_does_not_raise_the_threshold) {
    static const GC_type type = {"handle", trace_nothing, NULL};
    for (size_t bytes = 0; bytes < 300 * MB; bytes += 2 * KB)
        GC_register_finalizer(GC_new(&type, 2 * KB), finalize_nothing, NULL, NULL, NULL);
    CHECK_LT(GC_get_heap_size(), 48 * MB);
}

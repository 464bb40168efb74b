/* Memory that objects own outside the heap. */
#define GC_THREADS
#include "node.h"

enum { OWNED = 256 * KB };

static void release_buffer(void *object) {
    (void)object;
    GC_remove_external_bytes(OWNED);
}

static const GC_type buffer_type = {.name = "buffer", .destroy = release_buffer};

/* The most that was owned at once, while so many buffers died young. */
static size_t peak_of_churn(int buffers) {
    size_t peak = 0;
    for (int i = 0; i < buffers; i++) {
        GC_new(&buffer_type, 16);
        GC_add_external_bytes(OWNED);
        peak = GC_get_external_bytes() > peak ? GC_get_external_bytes() : peak;
    }
    return peak;
}

//@ stress = 100
TEST(small_objects_that_own_much_are_collected_in_time) {
    GC_set_exact_roots(1);
    CHECK_LE(peak_of_churn(1000), 12 * MB);
    CHECK_LT(GC_get_gc_no(), 100);
}

//@ modes = ["plain", "no-cells"]
TEST(adding_does_not_collect_but_the_next_allocation_of_any_kind_does) {
    for (int round = 0; round < 4; round++) {
        GC_malloc(16);
        GC_new(&node_type, 16);
        GC_word before = GC_get_gc_no();
        GC_add_external_bytes(200 * MB);
        CHECK_EQ(GC_get_gc_no(), before);
        round % 2 ? GC_malloc(16) : GC_new(&node_type, 16);
        CHECK_EQ(GC_get_gc_no(), before + 1);
    }
}

//@ except = ["stress", "generational"]
TEST(memory_that_is_removed_again_brings_no_collection) {
    for (int i = 0; i < 500; i++) {
        GC_add_external_bytes(MB);
        GC_malloc(16);
        GC_remove_external_bytes(MB);
    }
    CHECK_EQ(GC_get_gc_no(), 0);
}

//@ except = ["stress", "generational"]
TEST(memory_that_stays_brings_ever_fewer_collections) {
    for (int i = 0; i < 2000; i++) {
        GC_add_external_bytes(MB);
        GC_malloc(16);
    }
    CHECK_GT(GC_get_gc_no(), 5);
    CHECK_LT(GC_get_gc_no(), 50);
}

//@ except = ["stress", "generational"]
TEST(a_spike_that_has_gone_does_not_put_later_collections_off) {
    GC_set_exact_roots(1);
    GC_add_external_bytes(1000 * MB);
    GC_collect();
    GC_remove_external_bytes(1000 * MB);
    CHECK_LE(peak_of_churn(1000), 12 * MB);
}

TEST(it_does_not_collect_while_collection_is_disabled) {
    GC_disable();
    peak_of_churn(100);
    CHECK_EQ(GC_get_gc_no(), 0);
}

//@ stderr = ["GC_remove_external_bytes\\(101\\): only 100 "]
//@ stderr_lines = 1
TEST(removing_too_much_is_reported_and_clamps) {
    GC_add_external_bytes(100);
    GC_remove_external_bytes(101);
    CHECK_EQ(GC_get_external_bytes(), 0);
    GC_add_external_bytes(7);
    CHECK_EQ(GC_get_external_bytes(), 7);
}

TEST(the_total_saturates) {
    GC_add_external_bytes(SIZE_MAX - 1);
    GC_add_external_bytes(2);
    CHECK_EQ(GC_get_external_bytes(), SIZE_MAX);
    CHECK(GC_malloc(16) != NULL);
}

static void *add_and_remove(void *unused) {
    for (int i = 0; i < 20000; i++) {
        GC_add_external_bytes(3);
        GC_remove_external_bytes(2);
    }
    return unused;
}

TEST(threads_that_the_collector_does_not_know_lose_no_bytes) {
    pthread_t threads[3];
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start_foreign_thread(add_and_remove, NULL);
    for (size_t i = 0; i < COUNT(threads); i++)
        join_foreign_thread(threads[i]);
    CHECK_EQ(GC_get_external_bytes(), 60000);
}

static void *add_much(void *unused) {
    GC_add_external_bytes(100 * MB);
    return unused;
}

//@ modes = ["plain"]
TEST(bytes_from_a_thread_that_never_allocates_count_too) {
    GC_malloc(16);
    join_foreign_thread(start_foreign_thread(add_much, NULL));
    churn(256 * KB, 16);
    CHECK_EQ(GC_get_gc_no(), 1);
}

enum { REPORTS = 4000000 };

/* As an object that owns a long array of pointers does. */
static void report_often(void *object, GC_tracer *tracer) {
    for (int i = 0; i < REPORTS; i++)
        GC_trace(tracer, object);
}

//@ modes = ["plain"]
//@ heavy = true
TEST(a_trace_that_reports_much_earns_a_longer_wait_for_the_next_collection) {
    static const GC_type owner = {.name = "owner", .trace = report_often};
    use_exact_roots();
    CHECK_EQ(collect_and_count().threshold_bytes, 4 * MB);
    roots[0] = new_node(&owner);
    CHECK_GT(collect_and_count().threshold_bytes, REPORTS * sizeof(void *) / 2);
    CHECK_LT(current_stats().threshold_bytes, 2 * REPORTS * sizeof(void *));
}

//@ modes = ["plain"]
//@ heavy = true
TEST(so_does_a_root_tracer) {
    CHECK_EQ(GC_add_root_tracer(report_often, &destroyed), 0);
    CHECK_GT(collect_and_count().threshold_bytes, REPORTS * sizeof(void *));
}

static void *survivors[8];

//@ heavy = true
TEST(buffers_that_die_just_after_a_collection_do_not_pile_up) {
    const GC_layout *layout = GC_make_layout("buffer", NULL, 0, release_buffer);
    GC_set_exact_roots(1);
    GC_add_roots(survivors, survivors + COUNT(survivors));
    for (size_t i = 0; i < 3000; i++) {
        survivors[i % COUNT(survivors)] = GC_new_with_layout(layout, 16);
        GC_add_external_bytes(OWNED);
        CHECK_LE(GC_get_external_bytes(), 24 * MB);
    }
}

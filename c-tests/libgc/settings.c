/* Tuning functions and statistics. */
//@ link = ["shared", "static", "libgc"]

#define GC_FREE_SPACE_DIVISOR 5
#define GC_INITIAL_HEAP_SIZE (2 << 20)
#include <gc/gc.h>

#include "test.h"

#include <gc/gc_inline.h>
#include <gc/gc_mark.h>

static void *volatile global;

static GC_word collections_during(size_t bytes) {
    GC_word before = GC_get_gc_no();
    for (size_t done = 0; done < bytes; done += 256 * KB)
        CHECK(GC_malloc_atomic(256 * KB) != NULL);
    return GC_get_gc_no() - before;
}

TEST(gc_init_applies_the_settings_defined_as_macros) {
    CHECK(!GC_is_init_called());
    GC_INIT();
    CHECK(GC_is_init_called());
    CHECK_EQ(GC_get_free_space_divisor(), 5);
    CHECK_GE(GC_get_heap_size() + GC_get_unmapped_bytes(), 2 * MB);
}

TEST(the_version_is_that_of_the_headers) {
    CHECK_EQ(GC_get_version() >> 8, GC_VERSION_MAJOR << 8 | GC_VERSION_MINOR);
}

#define CHECK_STORED(name, value) (GC_set_##name(value), CHECK(GC_get_##name() == (value)))

TEST(a_getter_returns_what_its_setter_was_given) {
    CHECK_STORED(allocd_bytes_per_finalizer, 123);
    CHECK_STORED(disable_automatic_collection, 1);
    CHECK_STORED(force_unmap_on_gcollect, 1);
    CHECK_STORED(manual_vdb_allowed, 1);
    CHECK_STORED(max_prior_attempts, 4);
    CHECK_STORED(min_bytes_allocd, 4567);
    CHECK_STORED(pages_executable, 1);
    CHECK_STORED(rate, 17);
    GC_set_time_limit_tv((struct GC_timeval_s){.tv_ms = 12, .tv_nsec = 34});
    CHECK_EQ(GC_get_time_limit(), 12);
    CHECK_EQ(GC_get_time_limit_tv().tv_nsec, 34);
}

//@ modes = ["plain"]
TEST(with_automatic_collection_off_only_explicit_ones_run) {
    GC_INIT();
    GC_set_disable_automatic_collection(1);
    CHECK_EQ(collections_during(64 * MB), 0);
    GC_word before = GC_get_gc_no();
    collect();
    CHECK_EQ(GC_get_gc_no(), before + 1);
    GC_set_disable_automatic_collection(0);
    CHECK_GT(collections_during(256 * MB), 0);
}

//@ modes = ["plain"]
TEST(min_bytes_allocd_spaces_collections_out) {
    GC_set_min_bytes_allocd(64 * MB);
    GC_INIT();
    collect();
    CHECK_EQ(collections_during(48 * MB), 0);
    CHECK_GT(collections_during(96 * MB), 0);
}

//@ modes = ["plain"]
TEST(dont_expand_collects_rather_than_grow) {
    GC_set_min_bytes_allocd(256 * MB);
    GC_set_dont_expand(1);
    GC_INIT();
    CHECK_GT(collections_during(64 * MB), 0);
    CHECK_LT(GC_get_heap_size(), 32 * MB);
    CHECK(GC_malloc_atomic(48 * MB) != NULL);
}

TEST(expand_hp_grows_the_heap_within_its_limit) {
    GC_INIT();
    GC_set_max_heap_size(32 * MB);
    CHECK(GC_expand_hp(16 * MB));
    CHECK_GE(GC_get_heap_size() + GC_get_unmapped_bytes(), 16 * MB);
    CHECK(!GC_expand_hp(64 * MB));
    GC_set_max_heap_size(0);
    CHECK(!GC_expand_hp(SIZE_MAX - MB));
}

TEST(a_freed_cell_counts_as_freed_though_it_is_reused) {
    GC_disable();
    for (int i = 0; i < 10000; i++)
        GC_free(GC_malloc(100));
    CHECK_GE(GC_get_expl_freed_bytes_since_gc(), 10000 * 100);
}

TEST(executable_pages_run_code) {
    static const unsigned char return_42[] = {0xb8, 42, 0, 0, 0, 0xc3};
    GC_set_pages_executable(1);
    GC_INIT();
    for (size_t size = 16; size <= 16 * MB; size *= 32) {
        global = memcpy(GC_malloc_atomic(size), return_42, sizeof return_42);
        CHECK_EQ(((int (*)(void))global)(), 42);
    }
}

/* In pieces, because on i686 one of glibc's random words points into 8 MB in one run of a hundred. */
static void *pieces[64];

static NOINLINE void touch_large_objects(void) {
    for (size_t i = 0; i < COUNT(pieces); i++)
        pieces[i] = memset(GC_malloc_atomic(128 * KB), 1, 128 * KB);
    KEEP(pieces);
}

//@ link = ["shared", "static"]
//@ except = ["stress"]
TEST(gcollect_and_unmap_gives_pages_back_at_once) {
    touch_large_objects();
    size_t before = GC_get_heap_size();
    memset(pieces, 0, sizeof pieces);
    scrub();
    GC_gcollect_and_unmap();
    CHECK_GE(GC_get_unmapped_bytes(), 7 * MB);
    CHECK_LE(GC_get_heap_size(), before - 7 * MB);
}

//@ except = ["stress"]
TEST(the_byte_counts_follow_allocation_freeing_and_collection) {
    GC_INIT();
    GC_disable();
    size_t total = GC_get_total_bytes(), in_use = GC_get_memory_use();
    global = GC_malloc_atomic(MB);
    CHECK_GE(GC_get_bytes_since_gc(), MB);
    CHECK_GE(GC_get_memory_use(), in_use + MB);
    GC_free(global);
    CHECK_GE(GC_get_expl_freed_bytes_since_gc(), MB);
    GC_enable();
    collect();
    CHECK_LT(GC_get_bytes_since_gc(), MB);
    CHECK_EQ(GC_get_expl_freed_bytes_since_gc(), 0);
    CHECK_GE(GC_get_total_bytes(), total + MB);
}

TEST(the_three_forms_of_statistics_agree) {
    global = GC_malloc(MB);
    collect();
    GC_word heap, free_bytes, unmapped, since, total;
    struct GC_prof_stats_s stats, locked;
    GC_get_heap_usage_safe(NULL, NULL, NULL, NULL, NULL);
    GC_get_heap_usage_safe(&heap, &free_bytes, &unmapped, &since, &total);
    CHECK_EQ(GC_get_prof_stats(&stats, sizeof stats), sizeof stats);
    GC_alloc_lock();
    GC_get_prof_stats_unsafe(&locked, sizeof locked);
    GC_alloc_unlock();

    CHECK(memcmp(&stats, &locked, sizeof stats) == 0);
    CHECK(heap == GC_get_heap_size() && free_bytes == GC_get_free_bytes() && total == GC_get_total_bytes());
    CHECK_GE(heap - free_bytes, MB);
    CHECK_EQ(stats.heapsize_full, heap + unmapped);
    CHECK_EQ(stats.free_bytes_full, free_bytes + unmapped);
    CHECK_EQ(stats.allocd_bytes_before_gc + since, total);
    CHECK_EQ(stats.gc_no, GC_get_gc_no());
    CHECK_EQ(stats.obtained_from_os_bytes, GC_get_obtained_from_os_bytes());
    CHECK_GE(stats.obtained_from_os_bytes, heap);
}

TEST(prof_stats_serve_a_smaller_or_larger_structure) {
    GC_word words[14] = {0};
    GC_INIT();
    CHECK_EQ(GC_get_prof_stats((void *)words, sizeof *words), sizeof *words);
    CHECK(words[0] > 0 && words[1] == 0);
    CHECK_EQ(GC_get_prof_stats((void *)words, sizeof words), sizeof(struct GC_prof_stats_s));
    CHECK(is_filled(&words[12], 0xff, 2 * sizeof *words));
}

//@ except = ["no-cells"]
TEST(the_size_map_gives_what_a_small_request_occupies) {
    for (int size = 1; size < 300; size += 23) {
        size_t occupied = GC_size(GC_malloc(size));
        CHECK_EQ(GC_get_size_map_at(size), occupied);
    }
    CHECK(GC_get_size_map_at(-1) == SIZE_MAX && GC_get_size_map_at(MB) == SIZE_MAX);
}

//@ modes = ["plain"]
TEST(collection_time_adds_up_once_measurement_starts) {
    global = GC_malloc(MB);
    CHECK_EQ(GC_get_full_gc_total_time(), 0);
    GC_start_performance_measurement();
    for (int i = 0; i < 100000 && GC_get_full_gc_total_time() == 0; i++)
        GC_gcollect();
    CHECK_GT(GC_get_full_gc_total_time(), 0);
}

TEST(is_heap_ptr_tells_objects_from_other_memory) {
    char *object = GC_malloc(100);
    CHECK(GC_is_heap_ptr(object) && GC_is_heap_ptr(object + 99));
    CHECK(!GC_is_heap_ptr(&object) && !GC_is_heap_ptr(NULL));
}

static void describe(void *object, char *name) {
    snprintf(name, GC_TYPE_DESCR_LEN, "%p", object);
}

//@ link = ["shared", "static"]
TEST(the_calls_with_no_effect_leave_the_collector_working) {
    witness *object = plant((void *)&global, 48);
    GC_set_handle_fork(0);
    GC_atfork_prepare();
    GC_atfork_child();
    GC_atfork_parent();
    GC_start_mark_threads();
    GC_register_altstack(NULL, 0, NULL, 0);
    GC_push_finalizer_structures();
    GC_debug_change_stubborn(global);
    GC_debug_end_stubborn_change(global);
    GC_register_describe_type_fn(GC_I_NORMAL, describe);
    GC_print_free_list(GC_I_NORMAL, 1);
    GC_use_entire_heap = 1;
    GC_deinit();
    CHECK(survives(object));
    CHECK_KEEPS_ALIVE(&global);
}

TEST(clear_stack_returns_its_argument) {
    CHECK(GC_clear_stack((void *)&global) == &global);
}

/* Minor collections: when they happen, and that they see every pointer stored in an old object. */
#include "minor.h"

#include <gc/gc_mark.h>
#include <gc/gc_typed.h>
#include <sys/mman.h>
#include <sys/syscall.h>

//@ heavy = true
//@ modes = ["plain", "verify", "incremental"]
//@ env = { GC_LOG = "summary", GC_LOG_FILE = "log", GC_PAUSE_TIME_TARGET = "0" }

enum { OLD_LINKS = 400000, SLOTS = 16 };

static void *volatile old_list;
/* Each slot lies on a page of its own, in an old cell or in an old large object. */
static void **slots[SLOTS];
static witness *young[SLOTS];

static NOINLINE void build_old_heap(void) {
    void **large = GC_malloc(SLOTS * 8 * KB);
    for (int i = 0; i < SLOTS; i++)
        slots[i] = i % 2 ? large + i * 8 * KB / sizeof *large : GC_malloc(5 * KB);
    old_list = make_list(OLD_LINKS);
}

static bool reaches_minors(void) {
    build_old_heap();
    for (int round = 0; round < 6; round++)
        if (next_is_minor())
            return true;
    return false;
}

static void start_minors(void) {
    require_minors();
    CHECK(reaches_minors());
}

static NOINLINE void plant_by_store(void) {
    for (int i = 0; i < SLOTS; i++)
        young[i] = plant(slots[i], 48);
}

static NOINLINE void plant_by_read(void) {
    int ends[2];
    CHECK_EQ(pipe(ends), 0);
    for (int i = 0; i < SLOTS; i++) {
        void *object;
        young[i] = plant(&object, 48);
        CHECK_EQ(write(ends[1], &object, sizeof object), sizeof object);
        CHECK_EQ(read(ends[0], slots[i], sizeof object), sizeof object);
    }
}

static void check_young(void) {
    churn(MB, 48);
    for (int i = 0; i < SLOTS; i++)
        CHECK(is_intact(young[i]));
    check_list(old_list, OLD_LINKS);
}

TEST(a_minor_collection_sees_stores_and_reads_into_old_objects) {
    start_minors();
    for (int round = 0; round < 4; round++) {
        round % 2 ? plant_by_read() : plant_by_store();
        CHECK(next_is_minor());
        check_young();
    }
}

TEST(a_minor_collection_sees_stores_all_over_a_long_typed_array) {
    enum { PAIRS = 1 << 19 };
    static void **volatile array;
    GC_word second_is_pointer = 2;
    array = GC_calloc_explicitly_typed(PAIRS, 2 * sizeof *array, GC_make_descriptor(&second_is_pointer, 2));
    start_minors();
    for (int round = 1; round <= 2; round++) {
        for (int i = 0; i < SLOTS; i++)
            slots[i] = &array[2 * (PAIRS / SLOTS * i + round) + 1];
        plant_by_store();
        CHECK(next_is_minor());
        check_young();
    }
}

//@ modes = ["incremental"]
//@ env = { GC_LOG = "summary", GC_LOG_FILE = "log", GC_PAUSE_TIME_TARGET = "0", GC_VERIFY = "1" }
TEST(concurrent_ones_and_the_full_ones_between_them_agree_with_a_full_trace) {
    start_minors();
    size_t full = 0;
    for (int round = 0; full < 2; round++) {
        CHECK_LT(round, 80);
        plant_by_store();
        full += !next_is_minor();
        check_young();
    }
    CHECK_CONTAINS(read_text("log"), "(concurrent) (minor)");
}

//@ modes = ["incremental"]
TEST(a_collection_that_the_program_starts_is_full) {
    start_minors();
    plant_by_store();
    CHECK(next_is_minor());
    *slots[1] = NULL;
    scrub();
    GC_start_incremental_collection();
    while (GC_collect_a_little())
        continue;
    CHECK(has_died(young[1]));
}

static void ignore(void *object, void *data) {
    (void)object, (void)data;
}

//@ modes = ["incremental"]
TEST(incremental_mode_makes_none_beside_thousands_of_finalizers) {
    static void *finalized[5000];
    require_minors();
    for (size_t i = 0; i < sizeof finalized / sizeof *finalized; i++)
        GC_register_finalizer(finalized[i] = GC_malloc(16), ignore, NULL, NULL, NULL);
    CHECK(!reaches_minors());
    KEEP(finalized);
}

TEST(a_minor_collection_frees_young_garbage_and_a_later_full_one_the_old) {
    start_minors();
    plant_by_store();
    *slots[0] = NULL;
    CHECK(next_is_minor());
    CHECK(has_died(young[0]));
    *slots[1] = NULL;
    for (int round = 0; next_is_minor(); round++) {
        CHECK(!has_died(young[1]));
        CHECK_LT(round, 40);
    }
    CHECK(has_died(young[1]));
}

TEST(an_explicit_collection_is_full) {
    start_minors();
    plant_by_store();
    CHECK(next_is_minor());
    *slots[1] = NULL;
    CHECK(is_reclaimed(young[1]));
}

static size_t traces;

static void count_trace(void *object, GC_tracer *tracer) {
    (void)object, (void)tracer;
    traces++;
}

TEST(a_dead_typed_object_is_never_traced) {
    static const GC_type type = {"counter", count_trace, NULL};
    start_minors();
    *slots[0] = GC_new(&type, 64);
    await_collection();
    CHECK_GT(traces, 0);
    *slots[0] = NULL;
    traces = 0;
    await_collection();
    await_collection();
    CHECK_EQ(traces, 0);
}

static void **table;

static void push_table_once(void) {
    if (!GC_is_marked(table)) {
        GC_set_mark_bit(table);
        GC_push_all(table, table + 1);
    }
}

TEST(a_root_hook_finds_nothing_marked_from_before) {
    table = GC_malloc_atomic(sizeof *table);
    *table = NULL;
    start_minors();
    GC_set_push_other_roots(push_table_once);
    witness *object = plant(table, 48);
    CHECK(!next_is_minor());
    CHECK(is_intact(object));
}

static void clear_a_mark(void) {
    GC_clear_mark_bit(*slots[1]);
}

//@ env = { GC_LOG = "summary", GC_LOG_FILE = "log", GC_PAUSE_TIME_TARGET = "0", GC_GENERATIONAL = "1" }
TEST(a_hook_that_clears_an_old_objects_mark_does_not_lose_it) {
    start_minors();
    plant_by_store();
    CHECK(next_is_minor());
    GC_set_push_other_roots(clear_a_mark);
    CHECK(next_is_minor());
    check_young();
}

//@ env = { GC_LOG = "summary", GC_LOG_FILE = "log", GC_PAUSE_TIME_TARGET = "0", GC_GENERATIONAL = "1" }
TEST(half_empty_old_blocks_do_not_bring_a_collection_for_each_block) {
    start_minors();
    size_t count = 600000;
    void **volatile kept = GC_malloc(count * sizeof *kept);
    for (size_t i = 0; i < count; i++)
        kept[i] = GC_malloc(60);
    for (size_t i = 0; i < count; i++)
        kept[i] = i % 25 < 13 ? kept[i] : NULL;
    GC_set_free_space_divisor(12);
    collect();
    GC_word before = GC_get_gc_no();
    churn(16 * MB, 200);
    CHECK_LT(GC_get_gc_no() - before, 30);
    KEEP(kept);
}

static void check_planted_after(void (*mishap)(void)) {
    plant_by_store();
    mishap();
    await_collection();
    await_collection();
    check_young();
}

static void close_the_watch(void) {
    for (int descriptor = 3; descriptor < 1000; descriptor++) {
        char path[64], target[256] = "";
        snprintf(path, sizeof path, "/proc/self/fd/%d", descriptor);
        if (readlink(path, target, sizeof target - 1) > 0 && strstr(target, "userfaultfd"))
            close(descriptor);
    }
}

TEST(closing_the_descriptors_loses_nothing) {
    start_minors();
    check_planted_after(close_the_watch);
}

static void map_over_a_buffer(void) {
    static void *volatile buffer;
    buffer = GC_memalign(4096, 64 * KB);
    CHECK_EQ(mmap(buffer, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0), buffer);
}

TEST(a_mapping_over_part_of_the_heap_loses_nothing) {
    start_minors();
    check_planted_after(map_over_a_buffer);
}

//@ except = ["incremental"]
TEST(turning_incremental_mode_on_loses_nothing) {
    start_minors();
    check_planted_after(tracks_writes);
}

static void collect_in_child(void) {
    CHECK(!next_is_minor());
    check_young();
    check_planted_after(await_collection);
}

TEST(a_forked_child_and_its_parent_both_lose_nothing) {
    start_minors();
    plant_by_store();
    CHECK_EQ(in_child(collect_in_child), 0);
    CHECK(next_is_minor());
    check_young();
}

static void forbid_tracking(void) {
    refuse_call(SYS_userfaultfd, 0);
    refuse_call(SYS_ioctl, 0);
}

//@ except = ["incremental"]
TEST(a_process_with_a_filter_makes_no_call_that_could_kill_it) {
    forbid_tracking();
    CHECK(!reaches_minors());
}

//@ except = ["incremental"]
TEST(nor_does_one_that_gets_its_filter_later) {
    start_minors();
    check_planted_after(forbid_tracking);
}

//@ env = { GC_LOG = "summary", GC_LOG_FILE = "log", GC_GENERATIONAL = "0" }
TEST(the_setting_turns_them_off) {
    CHECK(!reaches_minors());
}

TEST(a_small_heap_gets_none) {
    churn(64 * MB, 64);
    CHECK_GT(GC_get_gc_no(), 4);
    CHECK_EQ(minors(), 0);
}

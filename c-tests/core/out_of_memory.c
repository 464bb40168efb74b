/* Running out of memory gives NULL, after a collection, and the program goes on. */
#include "test.h"

#include <sys/resource.h>

//@ except = ["stress"]

/* An array, unlike a list, is not all retained by one stale pointer. */
enum { CAPACITY = 1 << 20 };
static void **hoard;

static void make_hoard(void) {
    hoard = map_pages(CAPACITY * sizeof *hoard);
    GC_init();
}

/* Allocates until refused, and returns how many objects that took. */
static NOINLINE size_t fill(size_t size) {
    GC_add_roots(hoard, hoard + 64 * MB / (size + 64));
    for (size_t count = 0; count < 64 * MB / (size + 64); count++) {
        GC_word collections = GC_get_gc_no();
        if (!(hoard[count] = GC_malloc(size))) {
            CHECK_EQ(errno, ENOMEM);
            CHECK_GT(GC_get_gc_no(), collections);
            return count;
        }
        *(size_t *)hoard[count] = count;
    }
    FAIL("the limit was never reached");
}

static NOINLINE void check_and_drop(size_t count) {
    for (size_t i = 0; i < count; i++) {
        CHECK_EQ(*(size_t *)hoard[i], i);
        hoard[i] = NULL;
    }
}

static void limit_address_space(size_t more) {
    rlim_t limit = process_status("VmSize") * KB + more;
    CHECK_EQ(setrlimit(RLIMIT_AS, &(struct rlimit){limit, limit}), 0);
}

TEST(the_maximum_heap_size_is_kept_and_can_be_used_again) {
    make_hoard();
    GC_set_max_heap_size(4 * MB);
    for (size_t size = 3000; size < MB; size *= 8) {
        size_t count = fill(size);
        CHECK_LE(GC_get_heap_size(), 4 * MB);
        CHECK_GT(count * size, 2 * MB);
        check_and_drop(count);
    }
}

TEST(raising_the_maximum_lets_the_heap_grow) {
    GC_set_max_heap_size(2 * MB);
    CHECK_EQ(GC_malloc_atomic(3 * MB), NULL);
    GC_set_max_heap_size(0);
    CHECK(GC_malloc_atomic(3 * MB) != NULL);
}

TEST(garbage_never_makes_an_allocation_fail) {
    GC_set_max_heap_size(MB);
    for (size_t size = 1000; size <= 128 * KB; size *= 5)
        churn(4 * MB, size);
    CHECK_LE(GC_get_heap_size(), MB);
}

TEST(a_realloc_past_the_maximum_leaves_the_object_whole) {
    static void *slot;
    GC_set_max_heap_size(4 * MB);
    witness *object = plant(&slot, 100 * KB);
    CHECK_EQ(GC_realloc(slot, 5 * MB), NULL);
    CHECK_EQ(errno, ENOMEM);
    CHECK(survives(object));
}

static size_t refused_size;

static void *supply_a_substitute(size_t size) {
    refused_size = size;
    return GC_strdup("substitute");
}

TEST(the_handler_gets_the_size_and_supplies_the_result) {
    GC_set_max_heap_size(2 * MB);
    GC_set_oom_fn(supply_a_substitute);
    churn(4 * MB, 4000);
    CHECK_EQ(refused_size, 0);
    CHECK_EQ(strcmp(GC_malloc(3 * MB + 1), "substitute"), 0);
    CHECK_EQ(refused_size, 3 * MB + 1);
}

//@ heavy = true
TEST(under_an_address_space_limit_the_program_drops_its_data_and_goes_on) {
    make_hoard();
    limit_address_space(24 * MB);
    for (size_t size = 100; size < 2 * MB; size *= 10) {
        size_t count = fill(size);
        CHECK_GT(count * size, 8 * MB);
        check_and_drop(count);
    }
}

TEST(the_collector_starts_in_little_address_space) {
    static void *slot;
    limit_address_space(8 * MB);
    CHECK_KEEPS_ALIVE(&slot);
}

TEST(with_no_address_space_at_all_the_first_allocation_gives_null) {
    scrub();
    limit_address_space(0);
    for (void *block; (block = malloc(4000));)
        KEEP(block);
    CHECK_EQ(GC_malloc(100), NULL);
    CHECK_EQ(errno, ENOMEM);
    GC_collect();
}

/* Each link has many children, and the next link is in the middle, so the worklist must hold them all. */
enum { TEETH = 31, COMB_LINKS = 8000 };

static NOINLINE void *make_comb(void) {
    void **comb = NULL;
    for (int i = 0; i < COMB_LINKS; i++) {
        void **link = GC_malloc(TEETH * sizeof *link);
        for (int tooth = 0; tooth < TEETH; tooth++)
            link[tooth] = tooth == TEETH / 2 ? comb : make_list(2);
        comb = link;
    }
    return comb;
}

//@ heavy = true
TEST(marking_finishes_when_the_worklist_cannot_grow) {
    GC_disable();
    void **comb = make_comb();
    GC_enable();
    limit_address_space(0);
    collect();
    CHECK_EQ(statistics().live_objects, COMB_LINKS * (2 * (TEETH - 1) + 1));
    for (; comb; comb = comb[TEETH / 2])
        check_list(comb[0], 2);
}

static void ignore(void *object, void *data) {
    (void)object, (void)data;
}

//@ heavy = true
//@ stderr_lines = 0
TEST(tables_that_cannot_grow_abort_nothing) {
    enum { OBJECTS = 100000 };
    make_hoard();
    void **links = hoard, **objects = GC_malloc(OBJECTS * sizeof *objects);
    for (size_t i = 0; i < OBJECTS; i++)
        objects[i] = make_list(1);
    GC_set_warn_proc(GC_ignore_warn_proc);
    limit_address_space(0);

    size_t refused = 0;
    for (size_t i = 0; i < OBJECTS; i++) {
        refused += GC_general_register_disappearing_link(&links[i], objects[i]) == GC_NO_MEMORY;
        if (i % 100 == 0)
            GC_register_finalizer(objects[i], ignore, NULL, NULL, NULL);
    }
    CHECK_GT(refused, 0);
    collect();
    for (size_t i = 0; i < OBJECTS; i++)
        check_list(objects[i], 1);
    memset(objects, 0, OBJECTS * sizeof *objects);
    collect();
    check_list(make_list(1000), 1000);
}

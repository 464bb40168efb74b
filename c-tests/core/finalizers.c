/* Finalizers and weak links. Their orders and variants are tested with libgc's interface. */
#include "test.h"

static void *slot;
static int finalized;

static void count(void *object, void *data) {
    (void)object, (void)data;
    finalized++;
}

static NOINLINE witness *plant_finalizable(size_t size, GC_finalization_proc finalizer, void *data) {
    witness *object = plant(&slot, size);
    GC_register_finalizer(slot, finalizer, data, NULL, NULL);
    return object;
}

static void drop_and_collect(void) {
    slot = NULL;
    collect();
}

TEST(a_finalizer_runs_once_and_only_after_death) {
    for (size_t size = 16; size < MB; size *= 64) {
        finalized = 0;
        CHECK(survives(plant_finalizable(size, count, NULL)));
        CHECK_EQ(finalized, 0);
        drop_and_collect();
        CHECK_EQ(finalized, 1);
        collect();
        CHECK_EQ(finalized, 1);
    }
}

static void check_lists(void *object, void *data) {
    churn(4 * KB, 2 * sizeof(void *));
    check_list(object, 20);
    check_list(data, 10);
    finalized++;
}

static NOINLINE void make_finalizable_list(void) {
    GC_register_finalizer(slot = make_list(20), check_lists, make_list(10), NULL, NULL);
}

//@ stress = 10
TEST(a_finalizer_finds_its_object_and_its_data_whole) {
    make_finalizable_list();
    collect();
    drop_and_collect();
    CHECK_EQ(finalized, 1);
}

static void *collect_and_allocate(void *unused) {
    void *local;
    CHECK_KEEPS_ALIVE(&local);
    return unused;
}

static void use_the_collector(void *object, void *data) {
    collect_and_allocate(NULL);
    join_foreign_thread(start_foreign_thread(collect_and_allocate, NULL));
    count(object, data);
}

TEST(a_finalizer_holds_no_lock_and_may_allocate_and_collect) {
    plant_finalizable(32, use_the_collector, NULL);
    drop_and_collect();
    CHECK_EQ(finalized, 1);
}

static void resurrect(void *object, void *data) {
    slot = object;
    GC_register_finalizer(object, count, data, NULL, NULL);
}

static NOINLINE void make_phoenix(void) {
    GC_register_finalizer(make_list(50), resurrect, NULL, NULL, NULL);
}

static NOINLINE void check_phoenix(void) {
    check_list(slot, 50);
}

//@ stress = 10
TEST(a_finalizer_may_resurrect_its_object_and_register_again) {
    make_phoenix();
    collect();
    collect();
    churn(8 * KB, 2 * sizeof(void *));
    check_phoenix();
    CHECK_EQ(finalized, 0);
    drop_and_collect();
    CHECK_EQ(finalized, 1);
}

static NOINLINE void register_many(int objects) {
    for (int i = 0; i < objects; i++)
        GC_register_finalizer(GC_malloc(24), count, NULL, NULL, NULL);
}

//@ stress = 500
TEST(every_one_of_many_finalizers_runs) {
    register_many(10000);
    collect();
    CHECK_EQ(finalized, 10000);
}

//@ except = ["stress"]
TEST(automatic_collections_run_finalizers_too) {
    plant_finalizable(32, count, NULL);
    slot = NULL;
    scrub();
    for (int i = 0; i < 256 && !finalized; i++)
        churn(MB, 4000);
    CHECK_EQ(finalized, 1);
}

static NOINLINE void link_to_slot(void **link) {
    CHECK_EQ(GC_general_register_disappearing_link(link, *link = slot), GC_SUCCESS);
}

static NOINLINE bool is_set(void **link) {
    return *link != NULL;
}

TEST(a_link_is_cleared_when_its_object_dies) {
    void **link = malloc(sizeof *link);
    witness *object = plant(&slot, 32);
    link_to_slot(link);
    CHECK(survives(object));
    CHECK(is_set(link));
    drop_and_collect();
    CHECK_EQ(*link, NULL);

    *link = link;
    collect();
    CHECK_EQ(*link, link);
}

TEST(an_unregistered_link_is_left_alone) {
    void **link = malloc(sizeof *link);
    witness *object = plant(&slot, 32);
    link_to_slot(link);
    CHECK_EQ(GC_unregister_disappearing_link(link), 1);
    slot = NULL;
    CHECK(is_reclaimed(object));
    CHECK(*link != NULL);
}

static void check_link_is_cleared(void *object, void *link) {
    CHECK_EQ(*(void **)link, NULL);
    count(object, NULL);
}

TEST(a_link_is_cleared_before_the_finalizer_runs) {
    void **link = malloc(sizeof *link);
    plant_finalizable(32, check_link_is_cleared, link);
    link_to_slot(link);
    drop_and_collect();
    CHECK_EQ(finalized, 1);
}

//@ stress = 200
TEST(a_link_never_points_to_reused_memory) {
    enum { LINKS = 500 };
    size_t **links = map_pages(LINKS * sizeof *links), cleared = 0;
    for (size_t step = 0; step < 20 * LINKS; step++) {
        size_t index = step % LINKS, **link = &links[index];
        if (*link) {
            CHECK_EQ(**link, index);
        } else {
            size_t *object = GC_malloc(2000);
            *object = index;
            GC_general_register_disappearing_link((void **)link, *link = object);
            cleared += step >= LINKS;
        }
        churn(2000, 2000);
    }
    CHECK_GT(cleared, 0);
}

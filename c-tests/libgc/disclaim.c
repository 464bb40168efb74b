/* Disclaim procedures, and objects that carry their own finalizer. */
//@ link = ["shared", "static", "libgc"]

#include "test.h"

#include <gc_disclaim.h>
#include <gc_mark.h>

struct item {
    /* libgc shows a procedure its free cells too. It tells them by the low bits of this word. */
    uintptr_t tag;
    void *child;
    uintptr_t is_real;
};

static struct item *volatile global;
static int calls, refusals;

static int disclaim(void *object) {
    struct item *item = (struct item *)object;
    if (!item->is_real)
        return 0;
    calls++;
    if (refusals > 0) {
        refusals--;
        return 1;
    }
    item->tag = 0;
    item->is_real = 0;
    return 0;
}

static int new_kind(GC_disclaim_proc procedure, int keeps_contents) {
    GC_INIT();
    int kind = GC_new_kind(GC_new_free_list(), GC_DS_LENGTH, 1, 1);
    GC_register_disclaim_proc(kind, procedure, keeps_contents);
    return kind;
}

static NOINLINE void make_item(int kind, size_t size) {
    global = GC_generic_malloc(size, kind);
    global->tag = 1;
    global->is_real = 1;
}

/* libgc may put off a sweep, and with it the calls, until its next collection. */
static inline __attribute__((always_inline)) void collect_thoroughly(void) {
    collect();
    collect();
    collect();
}

TEST(a_procedure_hears_once_of_each_dead_object_and_never_of_a_live_one) {
    make_item(new_kind(disclaim, 0), sizeof(struct item));
    collect_thoroughly();
    CHECK_EQ(calls, 0);
    global = NULL;
    collect_thoroughly();
    CHECK_EQ(calls, 1);
}

/* In 32 bits, libgc does not find an object this large dead. */
//@ link = ["shared", "static"]
TEST(a_large_object_is_disclaimed_too) {
    make_item(new_kind(disclaim, 0), MB);
    global = NULL;
    collect_thoroughly();
    CHECK_EQ(calls, 1);
}

TEST(an_object_that_the_procedure_keeps_is_offered_again) {
    make_item(new_kind(disclaim, 1), sizeof(struct item));
    refusals = 2;
    global = NULL;
    collect_thoroughly();
    collect_thoroughly();
    CHECK_EQ(calls, 3);
}

TEST(a_freed_object_is_not_disclaimed) {
    make_item(new_kind(disclaim, 1), sizeof(struct item));
    GC_free(global);
    global = NULL;
    collect_thoroughly();
    CHECK_EQ(calls, 0);
}

TEST(protected_contents_live_exactly_as_long_as_the_object_is_kept) {
    make_item(new_kind(disclaim, 1), sizeof(struct item));
    witness *child = plant(&global->child, 48);
    refusals = 1000;
    global = NULL;
    CHECK(survives(child));
    CHECK(survives(child));
    refusals = 0;
    collect_thoroughly();
    CHECK(is_reclaimed(child));
}

static int count_all(void *object) {
    CHECK(!GC_is_marked(object));
    calls++;
    return 0;
}

static int keep_the_parent(void *object) {
    return ((struct item *)object)->child ? 1 : count_all(object);
}

static NOINLINE void make_parent_and_child(int kind) {
    make_item(kind, sizeof(struct item));
    global->child = GC_generic_malloc(sizeof(struct item), kind);
}

//@ link = ["shared", "static"]
TEST(an_object_that_was_let_go_is_not_offered_again_while_a_kept_one_points_to_it) {
    make_parent_and_child(new_kind(keep_the_parent, 0));
    global = NULL;
    collect_thoroughly();
    collect_thoroughly();
    CHECK_EQ(calls, 1);
}

static void note_finalized(void *object, void *data) {
    CHECK(((struct item *)object)->is_real);
    CHECK_EQ(calls, 0);
    ++*(int *)data;
}

TEST(a_finalizer_comes_before_the_procedure) {
    static int finalized;
    make_item(new_kind(disclaim, 0), sizeof(struct item));
    GC_register_finalizer(global, note_finalized, &finalized, NULL, NULL);
    global = NULL;
    collect_thoroughly();
    collect_thoroughly();
    CHECK_EQ(finalized, 1);
    CHECK_EQ(calls, 1);
}

static volatile int ticks;

static void *tick(void *unused) {
    GC_malloc(1);
    scrub();
    for (;;) {
        ticks++;
        usleep(100);
    }
    return unused;
}

static int wait_for_a_tick(void *object) {
    for (int before = ticks; ticks == before;)
        usleep(100);
    return count_all(object);
}

//@ link = ["shared", "static"]
TEST(other_threads_run_while_a_procedure_does) {
    start_foreign_thread(tick, NULL);
    while (ticks == 0)
        usleep(100);
    make_item(new_kind(wait_for_a_tick, 0), sizeof(struct item));
    global = NULL;
    collect();
    CHECK_EQ(calls, 1);
}

static void count_call(void *object, void *data) {
    (void)object;
    ++*(int *)data;
}

//@ heavy = true
TEST(finalized_objects_are_reclaimed_in_a_bounded_heap) {
    static const struct GC_finalizer_closure closure = {count_call, &calls};
    enum { OBJECTS = 400000 };
    GC_INIT();
    GC_init_finalized_malloc();
    GC_set_max_heap_size(32 * MB);
    for (int i = 0; i < OBJECTS; i++)
        CHECK(GC_finalized_malloc(200, &closure));
    collect_thoroughly();
    CHECK_GT(calls, OBJECTS - 20);
    CHECK_LE(calls, OBJECTS);
}

static witness *watched_child;

static void check_child(void *object, void *data) {
    CHECK_EQ(((struct item *)object)->is_real, 77);
    CHECK(is_intact(watched_child));
    count_call(object, data);
}

static NOINLINE void make_finalized(void) {
    struct GC_finalizer_closure *closure = GC_NEW(struct GC_finalizer_closure);
    *closure = (struct GC_finalizer_closure){check_child, &calls};
    global = GC_finalized_malloc(sizeof(struct item), closure);
    CHECK(is_filled(global, 0, sizeof(struct item)));
    CHECK_EQ(GC_base(global), (void **)global - 1);
    global->is_real = 77;
    watched_child = plant(&global->child, 48);
}

static inline __attribute__((always_inline)) void check_finalized(void) {
    GC_INIT();
    GC_init_finalized_malloc();
    make_finalized();
    CHECK(survives(watched_child));
    CHECK_EQ(calls, 0);
    global = NULL;
    collect_thoroughly();
    CHECK_EQ(calls, 1);
    CHECK(is_reclaimed(watched_child));
}

TEST(a_closure_in_the_heap_sees_its_object_and_what_that_points_to) {
    check_finalized();
}

TEST(a_finalized_object_lives_without_interior_pointers) {
    GC_set_all_interior_pointers(0);
    check_finalized();
}

//@ link = ["shared", "static"]
TEST(a_finalized_object_that_is_too_large_gives_null) {
    static const struct GC_finalizer_closure closure = {count_call, &calls};
    CHECK(!GC_finalized_malloc(SIZE_MAX - 2, &closure));
    CHECK_EQ(errno, ENOMEM);
}

//@ link = ["shared", "static"]
//@ aborts = true
//@ stderr = ["there is no object kind 20"]
TEST(a_procedure_for_an_unknown_kind_is_refused) {
    GC_register_disclaim_proc(20, disclaim, 0);
}

static int idle_kind;

static void *allocate_one_and_wait(void *unused) {
    make_item(idle_kind, sizeof(struct item));
    scrub();
    reach_stage(1);
    await_stage(2);
    return unused;
}

/* The thread could allocate such a cell while the procedure runs, and its new object would be wiped. */
//@ link = ["shared", "static"]
TEST(a_cell_that_a_thread_holds_in_reserve_is_not_offered) {
    idle_kind = new_kind(count_all, 0);
    pthread_t thread = start_foreign_thread(allocate_one_and_wait, NULL);
    await_stage(1);
    collect();
    CHECK_EQ(calls, 0);
    reach_stage(2);
    join_foreign_thread(thread);
}

enum { SPARSE = 40000, KEPT_EVERY = 300, FILLERS = 2000 };
static void *sparse[SPARSE];

static NOINLINE void make_sparse_blocks(int kind) {
    for (int i = 0; i < SPARSE; i++)
        sparse[i] = GC_generic_malloc(40, kind);
    for (int i = 0; i < SPARSE; i++)
        if (i % KEPT_EVERY != 0)
            GC_free(sparse[i]), sparse[i] = NULL;
}

static NOINLINE void fill_the_gaps_and_drop_all(int kind) {
    GC_disable();
    for (int i = 0; i < FILLERS; i++)
        GC_generic_malloc(500, kind);
    memset(sparse, 0, sizeof sparse);
    GC_enable();
}

//@ link = ["shared", "static"]
//@ modes = ["plain", "verify"]
TEST(objects_in_the_gaps_of_a_sparse_block_are_offered_once) {
    int kind = new_kind(count_all, 0);
    make_sparse_blocks(kind);
    GC_gcollect_and_unmap();
    fill_the_gaps_and_drop_all(kind);
    collect_thoroughly();
    int objects = FILLERS + (SPARSE + KEPT_EVERY - 1) / KEPT_EVERY;
    CHECK_LE(calls, objects);
    CHECK_GT(calls, objects - 20);
}

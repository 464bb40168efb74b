/* Objects with layouts in minor and concurrent collections, which see only the pages that were written. */
#define GC_THREADS
#include "../exact/layouts.h"
#include "cycle.h"
#include "minor.h"

//@ modes = ["plain", "verify"]
//@ env = { GC_LOG = "summary", GC_LOG_FILE = "log" }

enum { VALUES = 50000, LINKS = 200000 };

typedef struct {
    uint64_t length;
    uint64_t values[];
} vector;

/* With this stride, some values have their tag on one page and their pointer on the next. */
typedef struct {
    uint64_t tag;
    void *pointer;
    char padding[16 - WORD];
} tagged;

static const GC_encoding tag_first = {
    .size = sizeof(tagged), .pointer_offset = offsetof(tagged, pointer), .tag_size = 8, .lowest_tag = 1, .highest_tag = 1};

/* The fields of the root. */
static struct world {
    vector *all, *counted, *small;
    tagged *tagged;
    void *list;
} *world;

static void build_world(void) {
    start();
    const GC_layout *link = LAYOUT({.count = 1});
    const GC_layout *boxes = LAYOUT({.offset = 8, .count = GC_TO_END, .encoding = &nan_boxed});
    world = root = GC_new_with_layout(LAYOUT({.count = 5}), sizeof *world);
    world->all = GC_new_with_layout(boxes, 8 + 8 * VALUES);
    world->small = GC_new_with_layout(boxes, 5 * KB);
    world->counted = GC_new_with_layout(
        LAYOUT({.offset = 8, .count = GC_TO_END, .encoding = &nan_boxed, .length_size = 8}), 8 + 8 * VALUES);
    world->tagged = GC_new_with_layout(LAYOUT({.count = GC_TO_END, .encoding = &tag_first}), VALUES * sizeof(tagged));
    for (int i = 0; i < LINKS; i++) {
        void **first = GC_new_with_layout(link, 32);
        *first = world->list;
        world->list = first;
    }
}

static void reach_minors(void) {
    require_minors();
    build_world();
    for (int round = 0; !next_is_minor(); round++)
        CHECK_LT(round, 6);
}

/* A value whose tag ends one page, and whose pointer begins the next. */
static tagged *straddler(void) {
    tagged *value = world->tagged + VALUES / 2;
    while ((uintptr_t)&value->pointer % 4096 != 0)
        value++;
    return value;
}

TEST(a_minor_collection_sees_stores_into_old_objects_and_frees_the_young) {
    reach_minors();
    world->small->values[7] = box(new_mortal());
    world->all->values[0] = box(new_mortal());
    world->all->values[VALUES / 2] = box(new_mortal());
    world->all->values[VALUES - 1] = box(new_mortal());
    world->all->values[VALUES / 3] = (uintptr_t)new_mortal();
    CHECK(next_is_minor());
    CHECK_EQ(destroyed, 1);
    GC_collect();
    CHECK_EQ(destroyed, 1);
}

static void *weak[2];

static void sweep_weak(void *unused) {
    (void)unused;
    for (size_t i = 0; i < COUNT(weak); i++)
        if (!GC_is_marked(weak[i]))
            weak[i] = NULL;
}

TEST(a_weak_sweeper_runs_in_minor_collections_and_spares_the_old) {
    CHECK_EQ(GC_add_weak_sweeper(sweep_weak, NULL), 0);
    reach_minors();
    weak[0] = world->list;
    weak[1] = new_mortal();
    CHECK(next_is_minor());
    CHECK_EQ(weak[0], world->list);
    CHECK_EQ(weak[1], NULL);
}

static void fail_if_traced(void *object, GC_tracer *tracer) {
    (void)object, (void)tracer;
    FAIL("a dead object was traced");
}

TEST(a_dead_old_object_does_not_bring_a_dead_typed_one_to_its_callback) {
    static const GC_type type = {.trace = fail_if_traced};
    reach_minors();
    world->small->values[0] = box(GC_new(&type, 16));
    world->small = NULL;
    await_collection();
}

static void (*late_change)(void);
static int stops;

static void change_in_the_second_stop(void *unused, GC_tracer *tracer) {
    (void)unused, (void)tracer;
    if (++stops == 2)
        late_change();
}

/* Runs a concurrent collection with an object that `hide_object` has put where it does not count yet.
 * `show_object` makes that place count, once the markers have passed it. */
static void check_late_change(void (*hide_object)(void *), void (*show_object)(void)) {
    require_concurrency();
    build_world();
    GC_collect();
    late_change = show_object;
    CHECK_EQ(GC_add_root_tracer(change_in_the_second_stop, NULL), 0);
    hide_object(new_mortal());
    run_cycle();
    CHECK_GE(stops, 2);
    CHECK_EQ(destroyed, 0);
}

static void store_beyond_the_length(void *object) {
    world->counted->values[VALUES - 1] = box(object);
}

static void raise_the_length(void) {
    world->counted->length = VALUES;
}

TEST(a_longer_length_brings_in_values_on_pages_that_were_not_written) {
    check_late_change(store_beyond_the_length, raise_the_length);
}

static void store_with_no_tag(void *object) {
    straddler()->pointer = object;
}

static void set_the_tag(void) {
    straddler()->tag = 1;
}

TEST(a_new_tag_brings_in_its_pointer_from_the_next_page) {
    check_late_change(store_with_no_tag, set_the_tag);
}

enum { THREADS = 3, SLOTS = 64, ROUNDS = 12000 };

/* Each value of a vector points to a number that says where it is. */
static void check_vector(const vector *numbers) {
    for (uint64_t i = 0; numbers && i < numbers->length; i++)
        CHECK_EQ(*(uint64_t *)unbox(numbers->values[i]), i + 1);
}

static void *grow_vectors(void *number) {
    uint64_t seed = (uintptr_t)number;
    const GC_layout *leaf = GC_make_layout("number", NULL, 0, NULL);
    const GC_layout *layout = LAYOUT({.offset = 8, .count = GC_TO_END, .encoding = &nan_boxed, .length_size = 8});
    vector *volatile *vectors = GC_new_with_layout(LAYOUT({.count = GC_TO_END}), SLOTS * WORD);
    for (int round = 0; round < ROUNDS; round++) {
        size_t slot = next_random(&seed) % SLOTS;
        if (!vectors[slot] || next_random(&seed) % 64 == 0) {
            check_vector(vectors[slot]);
            vectors[slot] = GC_new_with_layout(layout, 8);
        }
        size_t length = vectors[slot]->length;
        volatile vector *grown = vectors[slot] = GC_realloc(vectors[slot], 8 + 8 * (length + 20));
        grown->length = length + 20;
        for (size_t i = length; i < length + 20; i++) {
            uint64_t *item = GC_new_with_layout(leaf, 40);
            *item = i + 1;
            grown->values[i] = box(item);
            KEEP(item);
        }
    }
    for (size_t slot = 0; slot < SLOTS; slot++)
        check_vector(vectors[slot]);
    return NULL;
}

//@ heavy = true
//@ env = { GC_VERIFY = "1" }
TEST(threads_grow_vectors_while_any_kind_of_collection_runs) {
    pthread_t threads[THREADS];
    for (uintptr_t i = 0; i < THREADS; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, grow_vectors, (void *)(i + 1)), 0);
    for (int i = 0; i < THREADS; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
    CHECK_GT(GC_get_gc_no(), 1);
}

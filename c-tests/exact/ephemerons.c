/* A pair's value lives only while both the pair and its key do. */
#include "node.h"

#define KEY roots[0]
#define VALUE roots[1]
#define PAIR roots[2]

/* Leaves the key and the pair rooted, and the value held by the pair alone. */
static GC_ephemeron *set_up(void) {
    use_exact_roots();
    KEY = new_node(&node_type);
    VALUE = new_node(&mortal_type);
    GC_ephemeron *pair = GC_ephemeron_new(KEY, VALUE);
    CHECK(pair != NULL);
    PAIR = (node *)pair;
    VALUE = NULL;
    return pair;
}

static bool is_broken(const GC_ephemeron *pair) {
    return GC_ephemeron_key(pair) == NULL && GC_ephemeron_value(pair) == NULL;
}

TEST(the_value_lives_while_the_key_does) {
    GC_ephemeron *pair = set_up();
    node *value = GC_ephemeron_value(pair);
    CHECK_KEEPS_ALIVE(&value->left);
    CHECK_EQ(GC_ephemeron_key(pair), KEY);
    CHECK_EQ(GC_ephemeron_value(pair), value);
    CHECK_EQ(destroyed, 0);
}

TEST(both_become_null_when_the_key_dies) {
    GC_ephemeron *pair = set_up();
    KEY = NULL;
    CHECK_EQ(collect_and_count().freed_objects, 2);
    CHECK(is_broken(pair));
    CHECK_EQ(destroyed, 1);
}

TEST(the_value_dies_with_the_pair_though_the_key_lives) {
    set_up();
    PAIR = NULL;
    CHECK_EQ(collect_and_count().live_objects, 1);
    CHECK_EQ(destroyed, 1);
}

TEST(a_value_that_points_to_its_key_does_not_keep_it) {
    GC_ephemeron *pair = set_up();
    ((node *)GC_ephemeron_value(pair))->left = KEY;
    KEY = NULL;
    GC_collect();
    CHECK(is_broken(pair));
}

TEST(a_value_held_elsewhere_outlives_the_key) {
    GC_ephemeron *pair = set_up();
    VALUE = GC_ephemeron_value(pair);
    KEY = NULL;
    GC_collect();
    CHECK(is_broken(pair));
    CHECK_EQ(destroyed, 0);
}

TEST(every_pair_with_the_same_key_keeps_its_value) {
    set_up();
    for (int i = 3; i < 6; i++) {
        roots[i] = new_node(&mortal_type);
        roots[i] = (node *)GC_ephemeron_new(KEY, roots[i]);
    }
    /* The key is now found last, through the value of another pair. */
    roots[6] = (node *)GC_ephemeron_new(PAIR, KEY);
    KEY = NULL;
    GC_collect();
    CHECK_EQ(destroyed, 0);
    roots[6] = NULL;
    GC_collect();
    CHECK_EQ(destroyed, 4);
}

TEST(a_pair_that_is_another_pairs_value_keeps_its_own) {
    GC_ephemeron *inner = set_up();
    PAIR = (node *)GC_ephemeron_new(KEY, inner);
    GC_collect();
    CHECK_EQ(destroyed, 0);
    CHECK_EQ(GC_ephemeron_key(inner), KEY);
}

static void check_broken_and_resurrect(void *key, void *unused) {
    (void)unused;
    CHECK(is_broken((GC_ephemeron *)PAIR));
    KEY = key;
}

TEST(the_pair_is_broken_before_the_keys_finalizer_runs) {
    set_up();
    GC_register_finalizer(KEY, check_broken_and_resurrect, NULL, NULL, NULL);
    KEY = NULL;
    GC_collect();
    CHECK(KEY != NULL);
}

static void keep_in_pair_root(void *pair, void *unused) {
    (void)unused;
    PAIR = pair;
}

TEST(a_pair_revived_by_a_finalizer_still_keeps_the_value_of_a_live_key) {
    use_exact_roots();
    KEY = new_node(&node_type);
    node *value = VALUE = new_node(&node_type);
    GC_register_finalizer(GC_ephemeron_new(KEY, value), keep_in_pair_root, NULL, NULL, NULL);
    VALUE = NULL;
    GC_collect();
    CHECK_EQ(GC_ephemeron_value((GC_ephemeron *)PAIR), value);
    CHECK(GC_is_marked(value));
}

TEST(a_key_outside_the_heap_never_dies) {
    use_exact_roots();
    witness *value = plant(&VALUE, 48);
    PAIR = (node *)GC_ephemeron_new(&destroyed, VALUE);
    VALUE = NULL;
    CHECK(survives(value));
    CHECK_EQ(GC_ephemeron_key((GC_ephemeron *)PAIR), &destroyed);
}

TEST(a_counted_key_breaks_the_pair_once_it_is_released) {
    use_exact_roots();
    node *key = new_counted(NULL, NULL);
    GC_ephemeron *pair = GC_ephemeron_new(key, &destroyed);
    PAIR = (node *)pair;
    GC_collect();
    CHECK_EQ(GC_ephemeron_key(pair), key);
    GC_decref(key);
    GC_collect();
    CHECK(is_broken(pair));
}

//@ stress = 1000
TEST(a_newcomer_at_a_released_keys_address_is_not_taken_for_the_key) {
    use_exact_roots();
    node *key = new_counted(NULL, NULL);
    PAIR = (node *)GC_ephemeron_new(key, &destroyed);
    GC_decref(key);
    for (int i = 0; i < 5000 && new_counted(NULL, NULL) != key; i++)
        continue;
    GC_collect();
    CHECK(is_broken((GC_ephemeron *)PAIR));
}

static void *volatile global_key;
static GC_ephemeron *volatile global_pair;

static NOINLINE witness *pair_conservative_objects(void) {
    void *value;
    witness *object = plant(&value, 48);
    global_key = GC_malloc(32);
    global_pair = GC_ephemeron_new(global_key, value);
    return object;
}

TEST(pairs_work_with_conservative_roots_and_objects) {
    witness *value = pair_conservative_objects();
    CHECK(survives(value));
    global_key = NULL;
    CHECK(is_reclaimed(value));
    CHECK(is_broken(global_pair));
}

TEST(a_null_key_is_refused_and_a_null_pair_or_value_reads_as_null) {
    CHECK_FAILS(GC_ephemeron_new(NULL, &destroyed), NULL, EINVAL);
    CHECK(is_broken(NULL));
    CHECK_EQ(GC_ephemeron_value(GC_ephemeron_new(&destroyed, NULL)), NULL);
}

/* Each value is the next pair's key. The table is shuffled, so that passes over it in any order would
 * resolve only a link or two each, and take hours. */
//@ heavy = true
TEST(a_shuffled_chain_of_a_million_is_resolved_in_linear_time) {
    enum { LENGTH = 1000000 };
    use_exact_roots();
    node **keys = GC_malloc_uncollectable((LENGTH + 1) * sizeof *keys);
    GC_ephemeron **table = GC_malloc_uncollectable(LENGTH * sizeof *table);
    uint32_t *order = calloc(LENGTH, sizeof *order);
    uint64_t seed = 1;
    for (uint32_t i = 0; i < LENGTH; i++) {
        uint32_t j = next_random(&seed) % (i + 1);
        order[i] = order[j];
        order[j] = i;
    }
    GC_disable();
    for (size_t i = 0; i <= LENGTH; i++)
        keys[i] = new_node(&node_type);
    for (size_t i = 0; i < LENGTH; i++)
        table[i] = GC_ephemeron_new(keys[order[i]], keys[order[i] + 1]);
    KEY = keys[0];
    GC_free(keys);
    GC_enable();

    CHECK_EQ(collect_and_count().live_objects, 2 * LENGTH + 2);
    KEY = NULL;
    CHECK_EQ(collect_and_count().freed_objects, LENGTH + 1);
    for (size_t i = 0; i < LENGTH; i++)
        CHECK(is_broken(table[i]));
}

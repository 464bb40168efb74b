/* When, where and how often a typed object's destroy runs. */
#define GC_THREADS
#include "node.h"

//@ stress = 100
TEST(each_dead_object_is_destroyed_once_before_collect_returns) {
    use_exact_roots();
    for (int i = 0; i < 1000; i++)
        push_node(&roots[i % 4 == 0], &mortal_type);
    roots[0] = NULL;
    GC_stats stats = collect_and_count();
    CHECK_EQ(destroyed, 750);
    CHECK_EQ(stats.freed_objects, 750);
    CHECK_EQ(stats.live_objects, 250);
    CHECK_EQ(collect_and_count().freed_objects, 0);
    CHECK_EQ(destroyed, 750);
}

TEST(large_objects_and_cycles_are_destroyed_too) {
    use_exact_roots();
    node *large = roots[0] = GC_new(&mortal_type, MB);
    large->left = push_node(&roots[0], &mortal_type);
    roots[0] = NULL;
    GC_collect();
    CHECK_EQ(destroyed, 2);
}

TEST(free_memory_is_not_taken_for_a_dead_object) {
    use_exact_roots();
    for (size_t round = 1; round <= 20; round++) {
        new_node(&mortal_type);
        GC_collect();
        CHECK_EQ(destroyed, round);
    }
}

//@ except = ["stress"]
//@ env = { GC_MAXIMUM_HEAP_SIZE = "8M" }
TEST(automatic_collections_destroy_and_reuse_the_memory) {
    use_exact_roots();
    for (int i = 0; i < 20000; i++)
        CHECK(GC_new(&mortal_type, 2 * KB) != NULL);
    CHECK_GT(destroyed, 0);
    GC_collect();
    CHECK_EQ(destroyed, 20000);
}

/* Gives freed memory every chance to be reused, then reads two objects deep. */
static void read_children(void *object) {
    node *self = object;
    GC_collect();
    for (int i = 0; i < 20; i++) {
        new_node(&node_type);
        churn(48, 48);
    }
    CHECK_EQ(self->left->unreported, &destroyed);
    CHECK(is_filled(self->left->left, 'x', 48));
    destroy_node(self);
}

TEST(the_dead_objects_that_it_points_to_stay_readable_even_through_a_collection) {
    static const GC_type parent_type = {.trace = trace_node, .destroy = read_children};
    use_exact_roots();
    for (int i = 0; i < 3; i++) {
        roots[i] = memset(GC_malloc_atomic(48), 'x', 48);
        push_node(&roots[i], i == 0 ? &mortal_type : &node_type)->unreported = &destroyed;
        push_node(&roots[i], &parent_type);
    }
    memset(roots, 0, sizeof roots);
    GC_collect();
    CHECK_EQ(destroyed, 4);
}

TEST(what_was_kept_only_for_destroy_is_counted_dead_once) {
    use_exact_roots();
    push_node(&roots[0], &node_type);
    push_node(&roots[0], &mortal_type);
    roots[0] = NULL;
    GC_stats first = collect_and_count(), second = collect_and_count();
    CHECK_EQ(first.live_objects, 0);
    CHECK_EQ(first.freed_objects, 2);
    CHECK_EQ(second.live_objects, 0);
    CHECK_EQ(second.freed_objects, 0);
}

static void *allocate_and_collect(void *unused) {
    CHECK(GC_malloc(MB) != NULL);
    GC_collect();
    return unused;
}

static void wait_for_a_collecting_thread(void *object) {
    join_foreign_thread(start_foreign_thread(allocate_and_collect, NULL));
    destroy_node(object);
}

TEST(it_runs_with_no_lock_held) {
    static const GC_type type = {.destroy = wait_for_a_collecting_thread};
    use_exact_roots();
    new_node(&type);
    GC_collect();
    CHECK_EQ(destroyed, 1);
}

static __thread int destroyed_here;

static void count_on_this_thread(void *object) {
    (void)object;
    destroyed_here++;
}

static void *collect_and_expect_one(void *unused) {
    GC_collect();
    CHECK_EQ(destroyed_here, 1);
    return unused;
}

TEST(it_runs_on_the_thread_that_collected) {
    static const GC_type type = {.destroy = count_on_this_thread};
    use_exact_roots();
    roots[0] = new_node(&type);
    new_node(&node_type); /* The newest object would live on. */
    roots[0] = NULL;
    join_foreign_thread(start_foreign_thread(collect_and_expect_one, NULL));
    CHECK_EQ(destroyed_here, 0);
}

static void trace_unless_destroyed(void *object, GC_tracer *tracer) {
    CHECK_EQ(((node *)object)->deaths, 0);
    trace_node(object, tracer);
}

static void destroy_then_collect(void *object) {
    destroy_node(object);
    GC_collect();
}

static const GC_type strict_type = {.trace = trace_unless_destroyed, .destroy = destroy_then_collect};

TEST(a_destroyed_object_is_never_traced_again) {
    node *last = push_node(&roots[0], &strict_type);
    for (int i = 0; i < 5; i++)
        push_node(&roots[0], &strict_type);
    last->left = roots[0];
    GC_set_exact_roots(1);
    GC_collect();
    CHECK_EQ(destroyed, 6);
    /* The roots still point at the dead, as a stale word would. */
    GC_set_exact_roots(0);
    GC_collect();
    CHECK_EQ(destroyed, 6);
}

TEST(free_destroys_at_once_and_only_once) {
    GC_free(new_node(&mortal_type));
    GC_free(GC_new(&mortal_type, MB));
    CHECK_EQ(destroyed, 2);
    GC_set_exact_roots(1);
    GC_collect();
    CHECK_EQ(destroyed, 2);
}

//@ stderr = ["already freed"]
TEST(a_second_free_does_not_destroy_again) {
    node *object = new_node(&mortal_type);
    GC_free(object);
    GC_free(object);
    CHECK_EQ(destroyed, 1);
}

TEST(an_object_that_realloc_moved_is_destroyed_once) {
    use_exact_roots();
    roots[0] = new_node(&mortal_type);
    roots[0] = GC_realloc(roots[0], 100 * KB);
    GC_collect();
    CHECK_EQ(destroyed, 0);
    roots[0] = NULL;
    GC_collect();
    CHECK_EQ(destroyed, 1);
}

static void resurrect(void *object, void *unused) {
    (void)unused;
    roots[0] = object;
}

TEST(an_object_that_a_finalizer_revives_is_destroyed_only_when_it_dies_for_good) {
    use_exact_roots();
    push_node(&roots[0], &mortal_type);
    GC_register_finalizer(push_node(&roots[0], &node_type), resurrect, NULL, NULL, NULL);
    roots[0] = NULL;
    GC_collect();
    CHECK(roots[0] != NULL);
    CHECK_EQ(destroyed, 0);
    roots[0] = NULL;
    GC_collect();
    CHECK_EQ(destroyed, 1);
}

static size_t traces;

static void count_trace(void *object, GC_tracer *tracer) {
    traces++;
    trace_node(object, tracer);
}

TEST(a_dead_object_without_a_destroy_is_not_visited) {
    static const GC_type type = {.trace = count_trace};
    use_exact_roots();
    roots[0] = new_node(&type);
    GC_collect();
    CHECK_GT(traces, 0);
    roots[0] = NULL;
    traces = 0;
    CHECK_EQ(collect_and_count().freed_objects, 1);
    CHECK_EQ(traces, 0);
}

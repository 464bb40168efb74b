/* What freeing or releasing an object means for finalizers, weak links and figures. */
#define GC_THREADS
#include "node.h"

#include <javaxfc.h>

static void free_left(void *object, void *unused) {
    (void)unused;
    GC_free(((node *)object)->left);
    destroy_node(object);
}

/* A search of the whole queue for each would take many minutes. */
//@ heavy = true
TEST(many_finalizers_may_each_free_an_object) {
    enum { OWNERS = 600000 };
    use_exact_roots();
    GC_disable();
    for (int i = 0; i < OWNERS; i++) {
        node *owner = GC_malloc(sizeof *owner);
        owner->left = GC_malloc(sizeof *owner);
        GC_register_finalizer(owner, free_left, NULL, NULL, NULL);
    }
    GC_enable();
    GC_collect();
    CHECK_EQ(destroyed, OWNERS);
}

TEST(finalize_all_skips_an_object_that_another_finalizer_has_freed) {
    node *one = new_node(&node_type), *other = new_node(&node_type);
    one->left = other;
    other->left = one;
    GC_register_finalizer_no_order(one, free_left, NULL, NULL, NULL);
    GC_register_finalizer_no_order(other, free_left, NULL, NULL, NULL);
    GC_finalize_all();
    CHECK_EQ(destroyed, 1);
}

//@ except = ["stress"]
TEST(freeing_cancels_a_queued_finalizer_and_a_newer_one_but_no_other) {
    node *queued[100];
    use_exact_roots();
    GC_set_finalize_on_demand(1);
    for (size_t round = 1; round <= 3; round++) {
        for (size_t i = 0; i < COUNT(queued); i++)
            GC_register_finalizer(queued[i] = new_node(&node_type), free_left, NULL, NULL, NULL);
        GC_collect();
        GC_register_finalizer(queued[0], free_left, NULL, NULL, NULL);
        for (size_t i = 0; i < COUNT(queued); i += 2)
            GC_free(queued[i]);
    }
    CHECK_EQ(GC_invoke_finalizers(), 3 * COUNT(queued) / 2);
}

TEST(no_finalizer_is_ready_once_all_are_cancelled) {
    use_exact_roots();
    GC_set_finalize_on_demand(1);
    node *object = new_node(&node_type);
    GC_register_finalizer(object, free_left, NULL, NULL, NULL);
    GC_collect();
    CHECK(GC_should_invoke_finalizers());
    GC_free(object);
    CHECK(!GC_should_invoke_finalizers());
}

TEST(a_link_to_a_released_object_never_points_to_another) {
    void **links = map_pages(4 * KB);
    node *object = links[0] = links[1] = new_counted(NULL, NULL);
    GC_general_register_disappearing_link(&links[0], object);
    GC_register_long_link(&links[1], object);
    GC_decref(object);
    CHECK_EQ(destroyed, 1);
    for (int i = 0; i < 500; i++)
        CHECK(new_counted(NULL, NULL) != links[0]);
    CHECK_EQ(GC_refcount(links[0]), 0);
    GC_collect();
    CHECK(links[0] == NULL && links[1] == NULL);
}

TEST(a_link_to_a_freed_typed_object_is_cleared_though_a_stale_pointer_remains) {
    void **link = map_pages(4 * KB);
    *link = roots[0] = new_node(&node_type);
    GC_general_register_disappearing_link(link, roots[0]);
    GC_free(roots[0]);
    for (int i = 0; i < 500; i++)
        new_node(&node_type);
    GC_collect();
    CHECK_EQ(*link, NULL);
}

/* The right field is garbage too, but the unreported one was never counted as dead. */
static void free_parts(void *object) {
    node *self = object;
    GC_free(self->left->left);
    GC_free(self->left);
    GC_free(self->unreported);
}

TEST(the_freed_count_stays_exact_when_a_destroy_frees_what_it_owns) {
    static const GC_type type = {.trace = trace_node, .destroy = free_parts};
    use_exact_roots();
    GC_disable();
    for (int i = 0; i < 10; i++) {
        node *owner = new_node(&type);
        owner->left = GC_malloc(sizeof *owner);
        owner->left->left = GC_malloc_atomic(100);
        owner->right = GC_malloc_atomic(100);
        owner->unreported = GC_malloc_uncollectable(100);
    }
    GC_enable();
    CHECK_EQ(collect_and_count().freed_objects, 40);
    GC_disable();
    for (int i = 0; i < 15; i++)
        CHECK(GC_malloc_atomic(100) != NULL);
    GC_enable();
    CHECK_EQ(collect_and_count().freed_objects, 15);
}

static int is_done;

static void *collect_until_done(void *unused) {
    while (!__atomic_load_n(&is_done, __ATOMIC_RELAXED))
        CHECK_EQ(collect_and_count().freed_objects, 0);
    return unused;
}

//@ heavy = true
TEST(a_collection_does_not_take_an_object_whose_free_waits_for_it) {
    pthread_t collector = start_foreign_thread(collect_until_done, NULL);
    while (GC_get_gc_no() < 300)
        GC_free(GC_malloc_atomic(20 * KB));
    __atomic_store_n(&is_done, 1, __ATOMIC_RELAXED);
    join_foreign_thread(collector);
}

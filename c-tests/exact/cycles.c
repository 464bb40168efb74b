/* Groups of counted objects that own each other. */
#include "node.h"

TEST(a_released_ring_of_any_length_dies_in_the_next_collection) {
    const size_t lengths[] = {1, 2, 3, 50};
    for (size_t i = 0; i < COUNT(lengths); i++) {
        destroyed = 0;
        GC_decref(new_ring(lengths[i]));
        CHECK_EQ(destroyed, 0);
        GC_collect();
        CHECK_EQ(destroyed, lengths[i]);
    }
    GC_collect();
    CHECK_EQ(destroyed, 50);
}

TEST(a_count_held_from_outside_keeps_the_whole_ring_and_its_counts) {
    node *ring = new_ring(3);
    GC_collect();
    GC_collect();
    CHECK_EQ(destroyed, 0);
    CHECK_EQ(GC_refcount(ring), 2);
    CHECK_EQ(GC_refcount(ring->left), 1);
    CHECK_EQ(GC_refcount(ring->left->left), 1);
}

TEST(conservative_pointers_do_not_keep_a_ring) {
    static node *volatile global;
    node **uncollectable = GC_malloc_uncollectable(16), **collected = GC_malloc(16);
    node *volatile stale = global = *uncollectable = *collected = new_ring(2);
    GC_decref(stale);
    GC_collect();
    CHECK_EQ(destroyed, 2);
    KEEP(collected);
    KEEP(global);
}

TEST(a_live_counted_object_keeps_the_ring_that_it_owns) {
    node *owner = new_counted(new_ring(2), NULL);
    GC_collect();
    CHECK_EQ(destroyed, 0);
    GC_decref(owner);
    GC_collect();
    CHECK_EQ(destroyed, 3);
}

TEST(a_root_tracer_keeps_a_ring_without_a_count) {
    use_exact_roots();
    GC_decref(roots[0] = new_ring(2));
    GC_collect();
    CHECK_EQ(destroyed, 0);
    roots[0] = NULL;
    GC_collect();
    CHECK_EQ(destroyed, 2);
}

TEST(a_typed_object_keeps_a_ring_without_a_count_while_it_lives) {
    use_exact_roots();
    roots[0] = new_node(&node_type);
    GC_decref(roots[0]->left = new_ring(2));
    GC_collect();
    CHECK_EQ(destroyed, 0);
    roots[0] = NULL;
    GC_collect();
    CHECK_EQ(destroyed, 2);
}

TEST(a_dead_ring_takes_with_it_what_only_it_owned) {
    node *ring = new_ring(2);
    ring->right = new_counted(new_ring(3), new_counted(NULL, NULL));
    GC_decref(ring);
    GC_collect();
    CHECK_EQ(destroyed, 7);
}

TEST(a_dead_ring_releases_its_counts_on_survivors) {
    node *ring = new_ring(2), *survivor = new_counted(NULL, NULL);
    store(&ring->right, survivor);
    store(&ring->left->right, survivor);
    GC_decref(ring);
    GC_collect();
    CHECK_EQ(destroyed, 2);
    CHECK_EQ(GC_refcount(survivor), 1);
}

TEST(a_ring_keeps_its_traced_objects_until_it_dies) {
    use_exact_roots();
    node *ring = new_ring(2);
    witness *traced = plant(&ring->left->right, 48);
    CHECK(survives(traced));
    GC_decref(ring);
    CHECK(is_reclaimed(traced));
}

TEST(a_path_back_through_a_traced_object_does_not_keep_a_dead_ring) {
    use_exact_roots();
    node *ring = new_ring(2);
    ring->right = new_node(&mortal_type);
    ring->right->left = ring;
    GC_decref(ring);
    CHECK_EQ(collect_and_count().live_objects, 0);
    CHECK_EQ(destroyed, 3);
}

static void read_partner(void *object) {
    node *self = object;
    GC_collect();
    GC_decref(GC_rc_new(&node_type, sizeof *self));
    CHECK_EQ(self->left->left, self);
    CHECK_EQ(self->left->unreported, &destroyed);
    destroy_node(self);
}

TEST(members_of_a_dead_ring_can_read_each_other_in_destroy) {
    static const GC_type type = {.trace = trace_node, .destroy = read_partner};
    node *a = GC_rc_new(&type, sizeof *a), *b = GC_rc_new(&type, sizeof *b);
    a->unreported = b->unreported = &destroyed;
    a->left = b;
    b->left = a;
    GC_collect();
    CHECK_EQ(destroyed, 2);
}

//@ except = ["stress"]
//@ env = { GC_MAXIMUM_HEAP_SIZE = "8M" }
TEST(rings_made_in_a_loop_are_collected_without_a_call) {
    for (int i = 0; i < 10000; i++) {
        node *a = GC_rc_new(&mortal_type, 2 * KB), *b = GC_rc_new(&mortal_type, 2 * KB);
        CHECK(a != NULL && b != NULL);
        a->left = b;
        b->left = a;
    }
    CHECK_GT(destroyed, 0);
    GC_collect();
    CHECK_EQ(destroyed, 20000);
}

//@ heavy = true
TEST(a_ring_of_a_million_is_kept_and_collected_without_recursion) {
    node *ring = new_ring(1000000);
    GC_collect();
    CHECK_EQ(destroyed, 0);
    GC_decref(ring);
    GC_collect();
    CHECK_EQ(destroyed, 1000000);
}

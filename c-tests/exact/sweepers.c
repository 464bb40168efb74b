/* Weak sweepers, and GC_is_marked. */
#include "node.h"

/* A weak reference that the sweeper clears. */
typedef struct {
    node *target;
    void *payload_seen;
    size_t destroyed_seen;
    int sweeps;
} weak;

static void sweep_weak(void *data) {
    weak *self = data;
    self->sweeps++;
    if (self->target && !GC_is_marked(self->target)) {
        self->payload_seen = self->target->unreported;
        self->destroyed_seen = destroyed;
        self->target = NULL;
    }
}

static weak *new_weak(node *target) {
    weak *self = calloc(1, sizeof *self);
    self->target = target;
    CHECK_EQ(GC_add_weak_sweeper(sweep_weak, self), 0);
    return self;
}

TEST(a_sweeper_drops_dead_entries_and_keeps_live_ones) {
    use_exact_roots();
    weak *indirect = new_weak(push_node(&roots[0], &node_type));
    weak *direct = new_weak(push_node(&roots[0], &node_type));
    weak *dead = new_weak(new_node(&node_type));
    GC_collect();
    CHECK_EQ(direct->target, roots[0]);
    CHECK_EQ(indirect->target, roots[0]->left);
    CHECK_EQ(dead->target, NULL);
}

TEST(a_sweeper_can_read_a_dead_object_which_is_not_yet_destroyed) {
    use_exact_roots();
    weak *reference = new_weak(new_node(&mortal_type));
    reference->target->unreported = &destroyed;
    GC_collect();
    CHECK_EQ(reference->payload_seen, &destroyed);
    CHECK_EQ(reference->destroyed_seen, 0);
    CHECK_EQ(destroyed, 1);
}

static void resurrect(void *object, void *unused) {
    (void)unused;
    roots[0] = object;
}

TEST(what_only_a_finalizer_will_revive_is_dead_to_a_sweeper) {
    use_exact_roots();
    weak *child = new_weak(push_node(&roots[0], &node_type));
    weak *parent = new_weak(push_node(&roots[0], &node_type));
    GC_register_finalizer(roots[0], resurrect, NULL, NULL, NULL);
    roots[0] = NULL;
    GC_collect();
    CHECK(roots[0] != NULL);
    CHECK(parent->target == NULL && child->target == NULL);
}

TEST(a_sweeper_sees_ephemeron_values_resolved) {
    use_exact_roots();
    roots[0] = new_node(&node_type);
    weak *value = new_weak(roots[1] = new_node(&node_type));
    roots[1] = (node *)GC_ephemeron_new(roots[0], roots[1]);
    GC_collect();
    CHECK(value->target != NULL);
    roots[0] = NULL;
    GC_collect();
    CHECK_EQ(value->target, NULL);
}

TEST(a_sweeper_tells_a_held_cycle_from_a_garbage_one) {
    weak *held = new_weak(new_ring(2)->left), *garbage = new_weak(new_ring(2));
    GC_decref(garbage->target);
    GC_collect();
    CHECK(held->target != NULL);
    CHECK_EQ(garbage->target, NULL);
}

//@ stress = 1000
//@ except = ["incremental"]
TEST(a_sweeper_runs_once_in_every_collection_automatic_ones_too) {
    weak *counter = new_weak(NULL);
    uint64_t before = current_stats().collections;
    GC_collect();
    while (counter->sweeps < 3)
        GC_malloc_atomic(KB);
    CHECK_EQ(current_stats().collections - before, counter->sweeps);
}

TEST(a_removed_sweeper_no_longer_runs) {
    weak *removed = new_weak(NULL), *kept = new_weak(NULL);
    CHECK_EQ(GC_remove_weak_sweeper(sweep_weak, removed), 0);
    GC_collect();
    CHECK_EQ(removed->sweeps, 0);
    CHECK_EQ(kept->sweeps, 1);
    CHECK_FAILS(GC_remove_weak_sweeper(sweep_weak, removed), -1, ENOENT);
}

TEST(a_null_sweeper_is_refused) {
    CHECK_FAILS(GC_add_weak_sweeper(NULL, NULL), -1, EINVAL);
}

static void check_null_and_foreign(void *calls) {
    CHECK_EQ(GC_is_marked(NULL), 0);
    CHECK_EQ(GC_is_marked(calls), 1);
    CHECK_EQ(GC_is_marked(&destroyed), 1);
    ++*(int *)calls;
}

TEST(null_is_never_marked_and_a_foreign_pointer_always_is) {
    int calls = 0;
    check_null_and_foreign(&calls);
    CHECK_EQ(GC_add_weak_sweeper(check_null_and_foreign, &calls), 0);
    GC_collect();
    CHECK_EQ(calls, 2);
}

TEST(between_collections_a_mark_tells_who_survived_the_last) {
    use_exact_roots();
    node *small = roots[0] = new_node(&node_type), *large = roots[1] = GC_new(&node_type, MB);
    GC_collect();
    node *newer = roots[2] = new_node(&node_type);
    CHECK(GC_is_marked(small) && GC_is_marked(large));
    CHECK(!GC_is_marked(newer));
    GC_collect();
    CHECK(GC_is_marked(newer));
}

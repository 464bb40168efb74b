/* Reference counts, short of cycles. */
#include "node.h"

static const GC_type leaf_type = {.name = "leaf"};

TEST(a_new_object_is_zeroed_with_a_count_of_one) {
    const size_t sizes[] = {0, 1, 16, 100, 100, 8 * KB, 300 * KB, 300 * KB};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        void *object = GC_rc_new(&leaf_type, sizes[i]);
        CHECK(object != NULL && is_filled(object, 0, sizes[i]));
        CHECK_EQ((uintptr_t)object % 16, 0);
        CHECK_GE(GC_size(object), sizes[i]);
        memset(object, 0xee, GC_size(object));
        CHECK_EQ(GC_refcount(object), 1);
        GC_decref(object);
    }
}

TEST(a_null_type_or_an_impossible_size_is_refused) {
    CHECK_FAILS(GC_rc_new(NULL, 16), NULL, EINVAL);
    CHECK_FAILS(GC_rc_new(&leaf_type, SIZE_MAX - 8), NULL, ENOMEM);
}

TEST(the_last_release_destroys_at_once_without_a_collection) {
    node *object = new_counted(NULL, NULL);
    uint64_t collections = current_stats().collections;
    for (size_t count = 2; count <= 70000; count++) {
        GC_incref(object);
        CHECK_EQ(GC_refcount(object), count);
    }
    for (size_t count = 70000; count > 0; count--) {
        CHECK_EQ(destroyed, 0);
        GC_decref(object);
        CHECK_EQ(GC_refcount(object), count - 1);
    }
    CHECK_EQ(destroyed, 1);
    CHECK_EQ(current_stats().collections, collections);
    GC_collect();
    CHECK_EQ(destroyed, 1);
}

TEST(each_reported_pointer_releases_one_count) {
    node *shared = new_counted(NULL, NULL), *parent = new_counted(NULL, NULL);
    store(&parent->left, shared);
    store(&parent->right, shared);
    parent->unreported = shared;
    CHECK_EQ(GC_refcount(shared), 3);
    GC_decref(parent);
    CHECK_EQ(GC_refcount(shared), 1);
    CHECK_EQ(destroyed, 1);
}

TEST(a_reported_interior_pointer_owns_a_count_too) {
    node *child = new_counted(NULL, NULL);
    GC_decref(new_counted((node *)&child->right, NULL));
    CHECK_EQ(destroyed, 2);
}

TEST(a_type_without_a_destroy_still_releases_its_children) {
    node *parent = GC_rc_new(&node_type, sizeof *parent);
    parent->left = new_counted(new_counted(NULL, NULL), new_counted(NULL, NULL));
    GC_decref(parent);
    CHECK_EQ(destroyed, 3);
}

//@ env = { GC_DONT_GC = "1" }
//@ except = ["stress"]
TEST(released_memory_is_reused_without_a_collection) {
    for (int i = 0; i < 20000; i++)
        GC_decref(GC_rc_new(&mortal_type, i % 100 ? 2 * KB : 200 * KB));
    CHECK_EQ(destroyed, 20000);
    CHECK_LT(GC_get_heap_size(), 8 * MB);
}

//@ heavy = true
//@ modes = ["plain"]
TEST(releasing_a_list_of_ten_million_uses_no_recursion) {
    static const size_t LENGTH = 10000000;
    node *list = NULL;
    GC_disable();
    for (size_t i = 0; i < LENGTH; i++)
        list = new_counted(list, NULL);
    GC_decref(list);
    CHECK_EQ(destroyed, LENGTH);
}

static void release_unreported(void *object) {
    size_t before = destroyed;
    GC_decref(((node *)object)->unreported);
    CHECK_EQ(destroyed, before);
    destroy_node(object);
}

//@ stress = 20000
//@ except = ["no-cells"]
TEST(a_release_inside_destroy_waits_until_it_returns) {
    static const GC_type type = {.destroy = release_unreported};
    node *list = NULL;
    for (int i = 0; i < 50000; i++) {
        node *front = GC_rc_new(&type, sizeof *front);
        front->unreported = list;
        list = front;
    }
    GC_decref(list);
    CHECK_EQ(destroyed, 50000);
}

static void collect_then_read_children(void *object) {
    node *self = object;
    GC_collect();
    churn(20 * 48, 48);
    for (int i = 0; i < 20; i++)
        GC_decref(GC_rc_new(&leaf_type, sizeof(node)));
    CHECK_EQ(self->left->unreported, &destroyed);
    CHECK(is_filled(self->right, 'x', 48));
    destroy_node(self);
}

TEST(destroy_may_collect_and_still_read_what_it_points_to) {
    static const GC_type type = {.trace = trace_node, .destroy = collect_then_read_children};
    use_exact_roots();
    node *twins[2];
    for (size_t i = 0; i < COUNT(twins); i++) {
        twins[i] = GC_rc_new(&type, sizeof(node));
        twins[i]->left = new_counted(NULL, NULL);
        twins[i]->left->unreported = &destroyed;
        twins[i]->right = memset(GC_malloc_atomic(48), 'x', 48);
    }
    /* One twin waits at zero while the other collects. */
    GC_decref(new_counted(twins[0], twins[1]));
    CHECK_EQ(destroyed, 5);
}

static node *keeper;

static NOINLINE witness *plant_under_a_hidden_object(uintptr_t *hidden) {
    node *holder = new_counted(NULL, NULL);
    *hidden = hide(holder);
    return plant(&holder->left, 48);
}

TEST(a_count_alone_keeps_an_object_and_the_traced_objects_that_it_reports) {
    uintptr_t hidden;
    witness *traced = plant_under_a_hidden_object(&hidden);
    CHECK(survives(traced));
    CHECK_EQ(destroyed, 0);
    GC_decref(reveal(hidden));
    CHECK(is_reclaimed(traced));
}

TEST(a_release_leaves_traced_children_to_the_collector) {
    keeper = new_node(&mortal_type);
    GC_decref(new_counted(keeper, NULL));
    GC_collect();
    CHECK_EQ(destroyed, 1);
    CHECK_EQ(keeper->deaths, 0);
}

TEST(null_is_ignored) {
    GC_incref(NULL);
    GC_decref(NULL);
    CHECK_EQ(GC_refcount(NULL), 0);
}

//@ stderr = ['GC_incref\(0x', 'GC_decref\(0x']
//@ stderr_lines = 8
TEST(counting_anything_else_is_reported_and_changes_nothing) {
    char local[32];
    void *others[] = {local, malloc(32), GC_malloc(32), GC_new(&leaf_type, 32)};
    for (size_t i = 0; i < COUNT(others); i++) {
        memset(others[i], 1, 32);
        GC_incref(others[i]);
        CHECK_EQ(GC_refcount(others[i]), 0);
        GC_decref(others[i]);
        CHECK(is_filled(others[i], 1, 32));
    }
}

//@ stderr = ['GC_decref\(0x', 'GC_decref\(0x']
//@ stderr_lines = 2
TEST(one_release_too_many_is_reported_and_leaves_the_heap_sound) {
    const size_t sizes[] = {sizeof(node), MB};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        void *object = GC_rc_new(&mortal_type, sizes[i]);
        GC_decref(object);
        GC_decref(object);
        CHECK_EQ(destroyed, i + 1);
        CHECK_NE(GC_rc_new(&mortal_type, sizes[i]), GC_rc_new(&mortal_type, sizes[i]));
    }
    GC_collect();
    CHECK_EQ(destroyed, 2);
}

//@ stderr = ['GC_decref\(0x']
//@ stderr_lines = 1
TEST(a_reported_pointer_that_took_no_count_is_one_release_too_many) {
    node *child = new_counted(NULL, NULL);
    GC_decref(new_counted(child, child));
    CHECK_EQ(destroyed, 2);
}

//@ stderr = ['GC_incref\(0x']
TEST(a_dead_object_cannot_be_counted_back_to_life) {
    node *object = new_counted(NULL, NULL);
    GC_decref(object);
    GC_incref(object);
    CHECK_EQ(GC_refcount(object), 0);
}

//@ stderr = ["GC_free", "GC_realloc"]
TEST(free_and_realloc_refuse_a_counted_object) {
    node *object = new_counted(NULL, NULL);
    GC_free(object);
    CHECK_EQ(GC_realloc(object, 1000), NULL);
    CHECK_EQ(GC_refcount(object), 1);
    CHECK_EQ(destroyed, 0);
}

/* Two billion increments take many seconds. */
//@ heavy = true
//@ timeout = 600
TEST(a_count_that_reaches_its_limit_never_falls_again) {
    if (!getenv("SLOW_TESTS"))
        SKIP("set SLOW_TESTS=1 to run it");
    node *object = new_counted(NULL, NULL);
    for (uint32_t count = 1; count < 1u << 31; count++)
        GC_incref(object);
    for (int i = 0; i < 1000; i++)
        GC_decref(object);
    GC_collect();
    CHECK_GE(GC_refcount(object), 1u << 31);
}

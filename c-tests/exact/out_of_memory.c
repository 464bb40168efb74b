/* Objects with a destroy, a count or a finalizer give their memory back when there is no other. */
#include "node.h"

#include <sys/mman.h>
#include <sys/resource.h>

//@ heavy = true

/* Far more than a page of pins has room for. */
enum { MANY = 20000 };

static void use_up_address_space(void) {
    scrub();
    rlim_t limit = process_status("VmSize") * KB;
    CHECK_EQ(setrlimit(RLIMIT_AS, &(struct rlimit){limit, limit}), 0);
    while (mmap(NULL, 4 * KB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED)
        continue;
}

static void check_all_memory_is_back(size_t deaths) {
    GC_collect();
    CHECK_EQ(destroyed, deaths);
    CHECK_EQ(collect_and_count().live_objects, 0);
    CHECK(GC_malloc(64 * KB) != NULL);
}

TEST(dead_objects_are_destroyed) {
    use_exact_roots();
    for (int i = 0; i < MANY; i++)
        push_node(&roots[0], &mortal_type);
    use_up_address_space();
    roots[0] = NULL;
    check_all_memory_is_back(MANY);
}

static void collect_then_read(void *object) {
    node *self = object;
    if (destroyed % 5000 == 0) {
        GC_collect();
        for (int i = 0; i < 100; i++) {
            void *junk = GC_malloc_atomic(48);
            if (junk)
                memset(junk, 0, 48);
        }
    }
    CHECK(GC_base(self->right) && is_filled(self->right, 'x', 48));
    GC_free(self->left);
    destroy_node(self);
}

TEST(a_destroy_may_still_collect_read_and_free) {
    static const GC_type type = {.trace = trace_node, .destroy = collect_then_read};
    use_exact_roots();
    for (int i = 0; i < MANY; i++) {
        node *self = push_node(&roots[0], &type);
        self->right = memset(GC_malloc_atomic(48), 'x', 48);
    }
    use_up_address_space();
    roots[0] = NULL;
    check_all_memory_is_back(MANY);
}

TEST(a_counted_list_is_released_at_once) {
    use_exact_roots();
    node *list = NULL;
    for (int i = 0; i < MANY; i++)
        list = new_counted(list, NULL);
    use_up_address_space();
    GC_decref(list);
    CHECK_EQ(destroyed, MANY);
    check_all_memory_is_back(MANY);
}

static void trace_array(void *object, GC_tracer *tracer) {
    for (int i = 0; i < MANY; i++)
        GC_trace(tracer, ((node **)object)[i]);
}

TEST(a_counted_object_too_wide_to_release_is_collected) {
    static const GC_type array_type = {.trace = trace_array};
    use_exact_roots();
    node **array = GC_rc_new(&array_type, MANY * sizeof *array);
    for (int i = 0; i < MANY; i++)
        array[i] = new_counted(NULL, NULL);
    use_up_address_space();
    GC_decref(array);
    check_all_memory_is_back(MANY);
}

TEST(a_dead_cycle_releases_its_counts_on_the_living) {
    use_exact_roots();
    node *shared = new_counted(NULL, NULL), *ring = new_ring(MANY), *member = ring;
    for (int i = 0; i < MANY; i++, member = member->left)
        store(&member->right, shared);
    use_up_address_space();
    GC_decref(ring);
    GC_collect();
    CHECK_EQ(GC_refcount(shared), 1);
    GC_decref(shared);
    check_all_memory_is_back(MANY + 1);
}

static void finalize_node(void *object, void *unused) {
    (void)unused;
    destroy_node(object);
}

TEST(finalizers_run) {
    use_exact_roots();
    for (int i = 0; i < MANY; i++)
        GC_register_finalizer_no_order(push_node(&roots[0], &node_type), finalize_node, NULL, NULL, NULL);
    use_up_address_space();
    roots[0] = NULL;
    check_all_memory_is_back(MANY);
}

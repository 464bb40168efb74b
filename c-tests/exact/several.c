/* Several virtual machines, and conservative code, in one process. */
#define GC_THREADS
#include "node.h"

static void *(*allocate)(void);
static void *newest;

static void *allocate_and_wait(void *unused) {
    newest = allocate();
    reach_stage(1);
    await_stage(2);
    return unused;
}

static void check_newest_survives(void *(*allocation)(void)) {
    pthread_t thread;
    allocate = allocation;
    GC_set_exact_roots(1);
    CHECK_EQ(pthread_create(&thread, NULL, allocate_and_wait, NULL), 0);
    await_stage(1);
    GC_collect();
    CHECK(GC_is_marked(newest));
    reach_stage(2);
    CHECK_EQ(pthread_join(thread, NULL), 0);
    CHECK_EQ(collect_and_count().live_objects, 0);
}

/* The first comes by the slow path, and the last by the quickest. */
static void *third_typed(void) {
    new_node(&mortal_type);
    new_node(&mortal_type);
    return new_node(&mortal_type);
}

static void *first_typed(void) {
    return new_node(&node_type);
}

static void *large_typed(void) {
    return GC_new(&node_type, MB);
}

static void *reused_typed(void) {
    GC_free(new_node(&node_type));
    GC_free(new_node(&node_type));
    return new_node(&node_type);
}

static void *with_layout(void) {
    const GC_layout *layout = GC_make_layout("pair", &(GC_field){.count = 2}, 1, NULL);
    GC_new_with_layout(layout, 16);
    return GC_new_with_layout(layout, 16);
}

static void *ephemeron(void) {
    GC_ephemeron_new(&newest, NULL);
    return GC_ephemeron_new(&newest, NULL);
}

static void *second_plain(void) {
    GC_malloc(24);
    return GC_malloc(24);
}

static void *reused_atomic(void) {
    void *first = GC_malloc_atomic(5 * KB);
    GC_free(first);
    return GC_malloc_atomic(5 * KB);
}

static void *resized(void) {
    return GC_realloc(NULL, 100 * KB);
}

TEST(a_threads_first_object_outlives_anothers_collection) {
    check_newest_survives(first_typed);
}

TEST(so_does_a_later_one_but_not_those_before_it) {
    check_newest_survives(third_typed);
    CHECK_EQ(destroyed, 3);
}

TEST(so_does_a_large_one) {
    check_newest_survives(large_typed);
}

TEST(so_does_a_reused_one) {
    check_newest_survives(reused_typed);
}

TEST(so_does_one_with_a_layout) {
    check_newest_survives(with_layout);
}

TEST(so_does_an_ephemeron) {
    check_newest_survives(ephemeron);
}

TEST(so_does_one_from_gc_malloc) {
    check_newest_survives(second_plain);
}

TEST(so_does_a_reused_atomic_one) {
    check_newest_survives(reused_atomic);
}

TEST(so_does_one_from_gc_realloc) {
    check_newest_survives(resized);
}

static void *two_sizes(void) {
    new_node(&mortal_type);
    return GC_new(&mortal_type, 200);
}

TEST(the_next_allocation_lets_the_object_before_it_die) {
    pthread_t thread;
    allocate = two_sizes;
    GC_set_exact_roots(1);
    CHECK_EQ(pthread_create(&thread, NULL, allocate_and_wait, NULL), 0);
    await_stage(1);
    GC_collect();
    CHECK_EQ(destroyed, 1);
    CHECK(GC_is_marked(newest));
    reach_stage(2);
    CHECK_EQ(pthread_join(thread, NULL), 0);
}

enum { DEPTH = 16, ROUNDS = 20000 };

typedef struct {
    uintptr_t *volatile stack[DEPTH];
} machine;

static void trace_machine(void *data, GC_tracer *tracer) {
    for (int i = 0; i < DEPTH; i++)
        GC_trace(tracer, ((machine *)data)->stack[i]);
}

/* Allocates, then pushes, and checks each object before it is replaced. */
static void *run_machine(void *data) {
    static const GC_type box = {.name = "box"};
    machine *self = data;
    CHECK_EQ(GC_add_root_tracer(trace_machine, self), 0);
    for (uintptr_t round = 0; round < ROUNDS; round++) {
        if (round >= DEPTH)
            CHECK_EQ(*self->stack[round % DEPTH], (uintptr_t)self + round - DEPTH);
        size_t size = round % 3 ? 2 * KB : 9 * KB;
        uintptr_t *object = round % 2 ? GC_new(&box, size) : GC_malloc_atomic(size);
        if (round % 64 == 0)
            sched_yield();
        *object = (uintptr_t)self + round;
        self->stack[round % DEPTH] = object;
    }
    return NULL;
}

//@ heavy = true
TEST(machines_on_several_threads_keep_what_they_have_yet_to_push) {
    static machine machines[3];
    pthread_t threads[COUNT(machines)];
    GC_set_exact_roots(1);
    for (size_t i = 0; i < COUNT(machines); i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, run_machine, &machines[i]), 0);
    for (size_t i = 0; i < COUNT(machines); i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
}

TEST(an_exact_thread_leaves_out_its_stack_and_nothing_else) {
    static void *global;
    static __thread void *local;
    void *temporary;
    witness *on_stack = plant(&temporary, 48);
    CHECK_EQ(GC_set_thread_exact_roots(1), 0);
    GC_collect();
    CHECK(has_died(on_stack));
    KEEP(&temporary);
    CHECK_KEEPS_ALIVE(&global);
    CHECK_KEEPS_ALIVE(&local);
    CHECK_EQ(GC_set_thread_exact_roots(0), 1);
    CHECK_KEEPS_ALIVE(&temporary);
}

static void *collect_exactly(void *unused) {
    CHECK_EQ(GC_set_thread_exact_roots(1), 0);
    node *held = new_node(&mortal_type);
    GC_collect();
    CHECK_EQ(destroyed, 1);
    KEEP(held);
    return unused;
}

TEST(a_conservative_thread_keeps_its_objects_beside_an_exact_one) {
    pthread_t thread;
    void *temporary;
    witness *object = plant(&temporary, 48);
    GC_malloc(48);
    CHECK_EQ(pthread_create(&thread, NULL, collect_exactly, NULL), 0);
    CHECK_EQ(pthread_join(thread, NULL), 0);
    CHECK(is_intact(object));
    KEEP(&temporary);
}

TEST(an_exact_thread_that_is_stopped_keeps_the_values_it_was_moving) {
    void *temporary;
    GC_set_thread_exact_roots(1);
    GC_disable();
    witness *object = plant(&temporary, 48);
    GC_malloc(48);
    GC_enable();
    CHECK(survives_elsewhere(object));
    KEEP(&temporary);
}

static void *exchange_setting(void *unused) {
    CHECK_EQ(GC_set_thread_exact_roots(1), 0);
    return unused;
}

TEST(a_new_thread_is_not_exact_whoever_came_before) {
    GC_set_thread_exact_roots(1);
    for (int i = 0; i < 3; i++)
        join_foreign_thread(start_foreign_thread(exchange_setting, NULL));
}

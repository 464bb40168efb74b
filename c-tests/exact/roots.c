/* Root tracers, and what is and is not a root once exact roots are on. */
#define GC_THREADS
#include "node.h"

static void trace_slot(void *slot, GC_tracer *tracer) {
    GC_trace(tracer, *(void **)slot);
}

static void trace_nothing(void *data, GC_tracer *tracer) {
    (void)data;
    (void)tracer;
}

TEST(a_root_tracer_keeps_what_it_reports) {
    void **slot = calloc(1, sizeof *slot);
    CHECK_EQ(GC_add_root_tracer(trace_slot, slot), 0);
    CHECK_KEEPS_ALIVE(slot);
}

TEST(a_tracer_added_twice_must_be_removed_twice) {
    void **slot = calloc(1, sizeof *slot);
    CHECK_EQ(GC_add_root_tracer(trace_slot, slot), 0);
    CHECK_EQ(GC_add_root_tracer(trace_slot, slot), 0);
    witness *object = plant(slot, 48);
    CHECK_EQ(GC_remove_root_tracer(trace_slot, slot), 0);
    CHECK(survives(object));
    CHECK_EQ(GC_remove_root_tracer(trace_slot, slot), 0);
    CHECK(is_reclaimed(object));
    CHECK_FAILS(GC_remove_root_tracer(trace_slot, slot), -1, ENOENT);
}

TEST(removal_must_match_both_function_and_data) {
    static void *slots[2];
    CHECK_EQ(GC_add_root_tracer(trace_slot, &slots[0]), 0);
    CHECK_FAILS(GC_remove_root_tracer(trace_slot, &slots[1]), -1, ENOENT);
    CHECK_FAILS(GC_remove_root_tracer(trace_nothing, &slots[0]), -1, ENOENT);
}

TEST(a_null_tracer_is_refused) {
    CHECK_FAILS(GC_add_root_tracer(NULL, NULL), -1, EINVAL);
}

static NOINLINE witness *add_tracer_with_collected_data(void) {
    void *data;
    witness *object = plant(&data, 48);
    CHECK_EQ(GC_add_root_tracer(trace_nothing, data), 0);
    return object;
}

TEST(a_tracers_data_is_not_a_root) {
    CHECK(is_reclaimed(add_tracer_with_collected_data()));
}

//@ stress = 200
TEST(a_thousand_tracers_come_and_go_independently) {
    static node *slots[1000];
    GC_set_exact_roots(1);
    for (size_t i = 0; i < COUNT(slots); i++) {
        CHECK_EQ(GC_add_root_tracer(trace_slot, &slots[i]), 0);
        slots[i] = new_node(&mortal_type);
    }
    for (size_t i = 0; i < COUNT(slots); i += 2)
        CHECK_EQ(GC_remove_root_tracer(trace_slot, &slots[i]), 0);
    CHECK_EQ(collect_and_count().live_objects, 500);
    for (size_t i = 1; i < COUNT(slots); i += 2)
        CHECK(GC_is_marked(slots[i]) && slots[i]->deaths == 0);
}

TEST(exact_roots_leave_out_the_stack_static_data_and_thread_locals) {
    static void *global;
    static __thread void *local;
    void *temporary;
    witness *objects[] = {plant(&global, 48), plant(&local, 48), plant(&temporary, 48)};
    GC_set_exact_roots(1);
    for (size_t i = 0; i < COUNT(objects); i++)
        CHECK(is_reclaimed(objects[i]));
    KEEP(&temporary);
}

static void *hold_a_node(void *unused) {
    node *held = new_node(&mortal_type);
    new_node(&node_type); /* The newest object would live on anyway. */
    reach_stage(1);
    await_stage(2);
    KEEP(held);
    return unused;
}

TEST(exact_roots_leave_out_other_threads_stacks) {
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, hold_a_node, NULL), 0);
    await_stage(1);
    GC_collect();
    CHECK_EQ(destroyed, 0);
    GC_set_exact_roots(1);
    GC_collect();
    CHECK_EQ(destroyed, 1);
    reach_stage(2);
    CHECK_EQ(pthread_join(thread, NULL), 0);
}

TEST(turning_exact_roots_off_brings_the_scan_back) {
    static void *global;
    GC_set_exact_roots(1);
    CHECK(is_reclaimed(plant(&global, 48)));
    GC_set_exact_roots(0);
    CHECK_KEEPS_ALIVE(&global);
}

TEST(a_registered_range_is_an_exact_root_even_in_static_data) {
    static void *range[4];
    GC_set_exact_roots(1);
    GC_add_roots(range, range + COUNT(range));
    CHECK_KEEPS_ALIVE(&range[3]);
}

TEST(a_registered_stack_is_an_exact_root) {
    void **stack = map_pages(64 * KB);
    GC_set_exact_roots(1);
    CHECK_EQ(GC_register_stack(stack, 64 * KB), 0);
    CHECK_KEEPS_ALIVE(&stack[1000]);
}

TEST(an_uncollectable_object_is_an_exact_root) {
    GC_set_exact_roots(1);
    CHECK_KEEPS_ALIVE(GC_malloc_uncollectable(32));
}

TEST(a_counted_object_is_an_exact_root) {
    GC_set_exact_roots(1);
    CHECK_KEEPS_ALIVE(&new_counted(NULL, NULL)->left);
}

TEST(an_empty_heap_counts_nothing) {
    GC_set_exact_roots(1);
    GC_stats stats = collect_and_count();
    CHECK_EQ(stats.live_objects, 0);
    CHECK_EQ(stats.freed_objects, 0);
}

//@ stress = 37
TEST(the_number_freed_is_exact_and_repeatable) {
    use_exact_roots();
    for (int round = 0; round < 10; round++) {
        for (int i = 0; i < 100; i++)
            push_node(&roots[i < 30], &node_type);
        roots[1] = NULL;
        GC_stats stats = collect_and_count();
        CHECK_EQ(stats.freed_objects, 30);
        CHECK_EQ(stats.live_objects, 70 * (round + 1));
        CHECK_EQ(collect_and_count().freed_objects, 0);
    }
}

TEST(objects_freed_by_hand_are_not_counted_as_found_dead) {
    use_exact_roots();
    roots[0] = new_node(&node_type);
    GC_collect();
    roots[1] = new_node(&node_type);
    roots[2] = new_node(&node_type);
    GC_decref(new_counted(NULL, NULL));
    GC_free(roots[0]);
    GC_free(roots[1]);
    memset(roots, 0, sizeof roots);
    CHECK_EQ(collect_and_count().freed_objects, 1);
}

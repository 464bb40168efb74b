/* Which finalizers a collection runs, for each way of registering them. */
//@ link = ["shared", "static", "libgc"]

#include "chain.h"

/* Links the last node to the first. libgc warns of cycles. */
static NOINLINE void close_cycle(void) {
    GC_set_warn_proc(GC_ignore_warn_proc);
    struct node *last = head;
    while (last->next)
        last = last->next;
    last->next = head;
}

TEST(ordered_finalizers_run_one_collection_apart_from_the_outside_in) {
    prepend('c', GC_register_finalizer);
    prepend('x', NULL);
    prepend('b', GC_register_finalizer);
    prepend('a', GC_register_finalizer);
    CHECK_COLLECTION_FINALIZES("");
    head = NULL;
    CHECK_COLLECTION_FINALIZES("a");
    CHECK_COLLECTION_FINALIZES("b");
    CHECK_COLLECTION_FINALIZES("c");
    CHECK_COLLECTION_FINALIZES("");
}

TEST(an_ordered_cycle_is_never_finalized_or_freed) {
    prepend('b', GC_register_finalizer);
    prepend('a', GC_register_finalizer);
    close_cycle();
    uintptr_t first = hide(head);
    head = NULL;
    CHECK_COLLECTION_FINALIZES("");
    churn(8 * KB, sizeof(struct node));
    CHECK_COLLECTION_FINALIZES("");
    CHECK_EQ(((struct node *)reveal(first))->next->letter, 'b');
}

TEST(an_ordered_object_that_points_to_itself_is_not_finalized) {
    prepend('a', GC_register_finalizer);
    close_cycle();
    head = NULL;
    CHECK_COLLECTION_FINALIZES("");
}

static NOINLINE void point_into_self(void) {
    head->spare = &head->letter;
}

TEST(ignore_self_overlooks_pointers_into_the_object_but_keeps_the_order) {
    prepend('b', GC_register_finalizer_ignore_self);
    close_cycle();
    prepend('a', GC_register_finalizer_ignore_self);
    point_into_self();
    head = NULL;
    CHECK_COLLECTION_FINALIZES("a");
    CHECK_COLLECTION_FINALIZES("b");
}

TEST(ignore_self_does_not_overlook_a_cycle_through_another_object) {
    prepend('x', NULL);
    prepend('a', GC_register_finalizer_ignore_self);
    close_cycle();
    head = NULL;
    CHECK_COLLECTION_FINALIZES("");
}

TEST(no_order_finalizes_a_whole_cycle_in_one_collection) {
    prepend('c', GC_register_finalizer_no_order);
    prepend('b', GC_register_finalizer_no_order);
    prepend('a', GC_register_finalizer_no_order);
    close_cycle();
    head = NULL;
    CHECK_COLLECTION_FINALIZES("abc");
    CHECK_COLLECTION_FINALIZES("");
}

TEST(an_ordered_object_holds_back_a_no_order_one_but_not_the_reverse) {
    prepend('c', GC_register_finalizer_no_order);
    prepend('b', GC_register_finalizer);
    prepend('a', GC_register_finalizer_no_order);
    head = NULL;
    CHECK_COLLECTION_FINALIZES("ab");
    CHECK_COLLECTION_FINALIZES("c");
}

TEST(an_unreachable_finalizer_waits_for_no_order_ones) {
    GC_set_java_finalization(1);
    prepend('b', GC_register_finalizer_unreachable);
    prepend('x', NULL);
    prepend('a', GC_register_finalizer_no_order);
    head = NULL;
    CHECK_COLLECTION_FINALIZES("a");
    CHECK_COLLECTION_FINALIZES("b");
}

static void check_next_is_whole(void *object, void *data) {
    churn(8 * KB, sizeof(struct node));
    CHECK_EQ(((struct node *)object)->next->letter, 'x');
    record(object, data);
}

TEST(java_finalization_keeps_what_a_no_order_object_points_to) {
    GC_set_java_finalization(1);
    prepend('x', NULL);
    prepend('a', NULL);
    finalize_with(GC_register_finalizer_no_order, &head, check_next_is_whole);
    head = NULL;
    CHECK_COLLECTION_FINALIZES("a");
}

TEST(registering_again_changes_the_order) {
    prepend('a', GC_register_finalizer);
    close_cycle();
    finalize_with(GC_register_finalizer_no_order, &head, record);
    head = NULL;
    CHECK_COLLECTION_FINALIZES("a");
}

static NOINLINE void weaken_next(void) {
    CHECK_EQ(GC_register_disappearing_link((void **)&head->next), GC_SUCCESS);
}

TEST(a_disappearing_link_breaks_an_ordered_cycle) {
    prepend('a', GC_register_finalizer);
    prepend('b', GC_register_finalizer);
    close_cycle();
    weaken_next();
    CHECK_COLLECTION_FINALIZES("");
    head = NULL;
    CHECK_COLLECTION_FINALIZES("a");
    CHECK_COLLECTION_FINALIZES("b");
}

//@ link = ["shared", "static"]
TEST(the_debug_registrars_keep_their_orders) {
    prepend('d', GC_debug_register_finalizer);
    prepend('c', GC_debug_register_finalizer_ignore_self);
    point_into_self();
    prepend('b', GC_debug_register_finalizer_unreachable);
    prepend('a', GC_debug_register_finalizer_no_order);
    head = NULL;
    CHECK_COLLECTION_FINALIZES("a");
    CHECK_COLLECTION_FINALIZES("b");
    CHECK_COLLECTION_FINALIZES("c");
    CHECK_COLLECTION_FINALIZES("d");
}

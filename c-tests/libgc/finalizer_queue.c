/* When finalizers run, who hears of them, and toggle references. */
//@ link = ["shared", "static", "libgc"]

#include "chain.h"

#include <javaxfc.h>

static int notices;

static void notice(void) {
    notices++;
}

TEST(on_demand_finalizers_wait_to_be_invoked) {
    GC_set_finalize_on_demand(1);
    prepend('b', GC_register_finalizer_no_order);
    prepend('a', GC_register_finalizer_no_order);
    CHECK(!GC_should_invoke_finalizers());
    head = NULL;
    CHECK_COLLECTION_FINALIZES("");
    CHECK(GC_should_invoke_finalizers());
    CHECK_EQ(GC_invoke_finalizers(), 2);
    CHECK_FINALIZED("ab");
    CHECK(!GC_should_invoke_finalizers());
    CHECK_EQ(GC_invoke_finalizers(), 0);
}

TEST(a_queued_object_outlives_further_collections) {
    GC_set_finalize_on_demand(1);
    prepend('a', GC_register_finalizer);
    head = NULL;
    collect();
    collect();
    churn(8 * KB, sizeof(struct node));
    CHECK_EQ(GC_invoke_finalizers(), 1);
    CHECK_FINALIZED("a");
}

TEST(the_notifier_runs_once_a_collection_when_finalizers_are_queued) {
    GC_set_finalize_on_demand(1);
    GC_set_finalizer_notifier(notice);
    CHECK(GC_get_finalizer_notifier() == notice);
    prepend('b', GC_register_finalizer_no_order);
    prepend('a', GC_register_finalizer_no_order);
    collect();
    CHECK_EQ(notices, 0);
    head = NULL;
    CHECK_COLLECTION_FINALIZES("");
    CHECK_EQ(notices, 1);
}

static void allocate_and_invoke(void) {
    CHECK(GC_malloc(64 * KB) != NULL);
    GC_invoke_finalizers();
}

TEST(the_notifier_may_allocate_and_invoke_the_finalizers) {
    GC_set_finalize_on_demand(1);
    GC_set_finalizer_notifier(allocate_and_invoke);
    prepend('a', GC_register_finalizer);
    head = NULL;
    CHECK_COLLECTION_FINALIZES("a");
}

//@ except = ["stress"]
TEST(an_automatic_collection_reaches_the_notifier) {
    GC_set_finalize_on_demand(1);
    GC_set_finalizer_notifier(notice);
    prepend('a', GC_register_finalizer);
    head = NULL;
    scrub();
    for (size_t done = 0; notices == 0 && done < 256 * MB; done += 64 * KB)
        CHECK(GC_malloc_atomic(64 * KB) != NULL);
    CHECK_GT(notices, 0);
    CHECK_FINALIZED("");
}

static void record_queued(void *object) {
    record(object, NULL);
}

TEST(the_await_callback_sees_each_object_as_it_is_queued) {
    GC_set_finalize_on_demand(1);
    GC_set_await_finalize_proc(record_queued);
    CHECK(GC_get_await_finalize_proc() == record_queued);
    prepend('b', GC_register_finalizer);
    prepend('a', GC_register_finalizer);
    head = NULL;
    CHECK_COLLECTION_FINALIZES("a");
    CHECK_COLLECTION_FINALIZES("");
}

static void add_another(void *object, void *data) {
    record(object, data);
    prepend('c', GC_register_finalizer);
}

TEST(finalize_all_runs_those_of_live_objects_and_those_they_register) {
    prepend('b', GC_register_finalizer);
    prepend('a', NULL);
    finalize_with(GC_register_finalizer, &head, add_another);
    GC_finalize_all();
    CHECK_FINALIZED("abc");
    head = NULL;
    CHECK_COLLECTION_FINALIZES("");
}

TEST(a_pointer_outside_the_heap_gets_no_finalizer) {
    GC_INIT();
    GC_finalization_proc old = record;
    void *old_data = &old;
    GC_register_finalizer(&notices, record, NULL, NULL, NULL);
    GC_register_finalizer(&notices, record, NULL, &old, &old_data);
    CHECK(old == NULL && old_data == NULL);
}

static GC_ToggleRefStatus verdict;
static int questions;

static GC_ToggleRefStatus decide(void *object) {
    CHECK_EQ(((struct node *)object)->letter, 'a');
    questions++;
    return verdict;
}

static NOINLINE void add_toggle_reference(GC_ToggleRefStatus first) {
    prepend('a', GC_register_finalizer);
    verdict = first;
    GC_set_toggleref_func(decide);
    CHECK(GC_get_toggleref_func() == decide);
    CHECK_EQ(GC_toggleref_add(head, first == GC_TOGGLE_REF_STRONG), GC_SUCCESS);
}

TEST(a_toggle_reference_keeps_its_object_only_while_strong) {
    add_toggle_reference(GC_TOGGLE_REF_STRONG);
    head = NULL;
    CHECK_COLLECTION_FINALIZES("");
    verdict = GC_TOGGLE_REF_WEAK;
    CHECK_COLLECTION_FINALIZES("a");
    collect();
    questions = 0;
    collect();
    CHECK_EQ(questions, 0);
}

TEST(a_weak_toggle_reference_can_turn_strong) {
    add_toggle_reference(GC_TOGGLE_REF_WEAK);
    collect();
    verdict = GC_TOGGLE_REF_STRONG;
    head = NULL;
    CHECK_COLLECTION_FINALIZES("");
}

TEST(a_dropped_toggle_reference_is_not_asked_about_again) {
    add_toggle_reference(GC_TOGGLE_REF_DROP);
    collect();
    collect();
    CHECK_EQ(questions, 1);
}

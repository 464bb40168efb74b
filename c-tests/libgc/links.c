/* Short and long disappearing links. */
//@ link = ["shared", "static", "libgc"]

#include "registrar.h"

static void *volatile target, *volatile other, *volatile holder;
static GC_hidden_pointer first, second;

#define LINK(word) ((void **)&(word))

typedef int linker(void **link, const void *object);

/* The two sorts of link, which behave alike wherever no finalizer is involved. */
static const struct sort {
    linker *enrol;
    int (*move)(void **link, void **new_link);
    int (*cancel)(void **link);
} sorts[] = {
    {GC_general_register_disappearing_link, GC_move_disappearing_link, GC_unregister_disappearing_link},
    {GC_register_long_link, GC_move_long_link, GC_unregister_long_link},
};

#define FOR_EACH_SORT(sort) for (const struct sort *sort = sorts; sort < sorts + COUNT(sorts); sort++)

static NOINLINE void allocate(void *volatile *slot) {
    *slot = GC_malloc(32);
}

static NOINLINE int link_to(linker *enrol, GC_hidden_pointer *link, void *volatile *slot) {
    DEEPEN_FRAME();
    *link = GC_HIDE_POINTER(*slot);
    return enrol((void **)link, *slot);
}

static void drop(void *volatile *slot) {
    *slot = NULL;
    collect();
}

TEST(a_link_is_cleared_and_forgotten_when_its_object_dies) {
    FOR_EACH_SORT(sort) {
        allocate(&target);
        CHECK_EQ(link_to(sort->enrol, &first, &target), GC_SUCCESS);
        collect();
        CHECK_NE(first, 0);
        drop(&target);
        CHECK_EQ(first, 0);
        CHECK_EQ(sort->cancel(LINK(first)), 0);
    }
}

TEST(registering_a_link_again_changes_its_object) {
    FOR_EACH_SORT(sort) {
        allocate(&target);
        allocate(&other);
        CHECK_EQ(link_to(sort->enrol, &first, &target), GC_SUCCESS);
        CHECK_EQ(link_to(sort->enrol, &first, &other), GC_DUPLICATE);
        drop(&target);
        CHECK_NE(first, 0);
        drop(&other);
        CHECK_EQ(first, 0);
    }
}

TEST(an_unregistered_link_is_left_alone) {
    FOR_EACH_SORT(sort) {
        allocate(&target);
        link_to(sort->enrol, &first, &target);
        CHECK_EQ(sort->cancel(LINK(first)), 1);
        CHECK_EQ(sort->cancel(LINK(first)), 0);
        drop(&target);
        CHECK_NE(first, 0);
    }
}

TEST(a_moved_link_is_cleared_only_at_its_new_place) {
    FOR_EACH_SORT(sort) {
        allocate(&target);
        link_to(sort->enrol, &first, &target);
        second = 1;
        CHECK_EQ(sort->move(LINK(first), LINK(second)), GC_SUCCESS);
        CHECK_EQ(second, 1);
        drop(&target);
        CHECK_NE(first, 0);
        CHECK_EQ(second, 0);
    }
}

TEST(a_move_that_cannot_be_made_says_why) {
    FOR_EACH_SORT(sort) {
        allocate(&target);
        CHECK_EQ(sort->move(LINK(first), LINK(second)), GC_NOT_FOUND);
        CHECK_EQ(sort->move(LINK(first), LINK(first)), GC_NOT_FOUND);
        link_to(sort->enrol, &first, &target);
        link_to(sort->enrol, &second, &target);
        CHECK_EQ(sort->move(LINK(first), LINK(first)), GC_SUCCESS);
        CHECK_EQ(sort->move(LINK(first), LINK(second)), GC_DUPLICATE);
        drop(&target);
        CHECK(first == 0 && second == 0);
    }
}

TEST(short_and_long_registrations_are_independent) {
    allocate(&target);
    link_to(GC_register_long_link, &first, &target);
    CHECK_EQ(GC_unregister_disappearing_link(LINK(first)), 0);
    CHECK_EQ(GC_move_disappearing_link(LINK(first), LINK(second)), GC_NOT_FOUND);
    CHECK_EQ(link_to(GC_general_register_disappearing_link, &first, &target), GC_SUCCESS);
    CHECK_EQ(GC_unregister_long_link(LINK(first)), 1);
}

static void revive(void *object, void *data) {
    (void)data;
    CHECK_EQ(first, 0);
    target = object;
}

TEST(a_short_link_is_cleared_before_the_finalizer_and_a_long_one_survives_revival) {
    allocate(&target);
    finalize_with(GC_register_finalizer, &target, revive);
    link_to(GC_general_register_disappearing_link, &first, &target);
    link_to(GC_register_long_link, &second, &target);
    drop(&target);
    CHECK(target != NULL);
    collect();
    CHECK_NE(second, 0);
    drop(&target);
    CHECK_EQ(second, 0);
}

/* Makes an atomic holder whose second word is a link to the target. Returns that link, hidden. */
static NOINLINE uintptr_t hold_link(linker *enrol) {
    holder = GC_malloc_atomic(32);
    GC_hidden_pointer *link = (GC_hidden_pointer *)holder + 1;
    CHECK_EQ(link_to(enrol, link, &target), GC_SUCCESS);
    return hide(link);
}

static NOINLINE GC_hidden_pointer held_link(void) {
    return ((GC_hidden_pointer *)holder)[1];
}

TEST(a_link_inside_a_live_object_is_cleared) {
    FOR_EACH_SORT(sort) {
        allocate(&target);
        hold_link(sort->enrol);
        collect();
        CHECK_NE(held_link(), 0);
        drop(&target);
        CHECK_EQ(held_link(), 0);
    }
}

TEST(a_link_inside_a_dead_object_is_forgotten) {
    FOR_EACH_SORT(sort) {
        allocate(&target);
        uintptr_t link = hold_link(sort->enrol);
        drop(&holder);
        CHECK_EQ(sort->cancel(reveal(link)), 0);
        scrub();
    }
}

//@ link = ["shared", "static"]
TEST(a_link_inside_a_freed_object_never_writes_to_its_successor) {
    static void *successors[300];
    allocate(&target);
    hold_link(GC_general_register_disappearing_link);
    GC_free(holder);
    holder = NULL;
    GC_disable();
    for (size_t i = 0; i < COUNT(successors); i++)
        successors[i] = memset(GC_malloc_atomic(32), 1, 32);
    GC_enable();
    drop(&target);
    for (size_t i = 0; i < COUNT(successors); i++)
        CHECK(is_filled(successors[i], 1, 32));
}

static void revive_holder(void *object, void *data) {
    (void)data;
    holder = object;
}

TEST(a_link_inside_an_object_that_its_finalizer_revives_still_works) {
    FOR_EACH_SORT(sort) {
        allocate(&target);
        hold_link(sort->enrol);
        finalize_with(GC_register_finalizer, &holder, revive_holder);
        drop(&holder);
        CHECK(holder != NULL && held_link() != 0);
        drop(&target);
        CHECK_EQ(held_link(), 0);
    }
}

static void *read_link(void *link) {
    return GC_REVEAL_POINTER(*(GC_hidden_pointer *)link);
}

TEST(a_hidden_link_can_be_read_under_the_lock) {
    allocate(&target);
    link_to(GC_general_register_disappearing_link, &first, &target);
    CHECK(GC_call_with_alloc_lock(read_link, &first) == target);
}

//@ link = ["shared", "static"]
//@ stderr = ["cannot be a disappearing link"]
TEST(a_misaligned_link_is_reported_and_refused) {
    allocate(&target);
    CHECK_EQ(GC_general_register_disappearing_link((void **)((char *)&first + 1), target), GC_NOT_FOUND);
}

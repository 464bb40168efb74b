/* Objects taken many at a time, and the inline allocation macros. */
//@ link = ["shared", "static", "libgc"]

#include "test.h"

#include <gc_inline.h>

static void *list;
static void *lists[GC_TINY_FREELISTS];

/* Checks each object of the list, and returns how many there are. */
static size_t count_checked(size_t size, bool zeroed) {
    size_t length = 0;
    for (void **object = list; object; object = GC_NEXT(object), length++) {
        CHECK(GC_base(object) == object);
        CHECK_GE(GC_size(object), size);
        CHECK(!zeroed || is_filled(object + 1, 0, size - sizeof *object));
    }
    return length;
}

TEST(malloc_many_gives_zeroed_objects_of_any_size) {
    GC_INIT();
    for (size_t size = sizeof(void *); size < 100 * KB; size = 3 * size + 1) {
        churn(4 * size, size);
        collect();
        list = GC_malloc_many(size);
        CHECK_GT(count_checked(size, true), 0);
    }
}

//@ modes = ["plain", "verify"]
TEST(small_objects_come_several_at_a_time) {
    GC_INIT();
    list = GC_malloc_many(16);
    CHECK_GT(count_checked(16, true), 1);
}

TEST(a_list_lives_through_its_head) {
    GC_INIT();
    GC_generic_malloc_many(32, GC_I_NORMAL, &list);
    size_t length = count_checked(32, true);
    collect();
    GC_disable();
    churn(16 * KB, 31);
    CHECK_EQ(count_checked(32, true), length);
}

static NOINLINE witness *watch_and_drop_head(void) {
    witness *head = watch(&list, sizeof(void *));
    list = GC_NEXT(list);
    return head;
}

TEST(an_object_taken_from_a_list_is_collected_alone) {
    GC_INIT();
    list = GC_malloc_many(24);
    CHECK(is_reclaimed(watch_and_drop_head()));
}

TEST(an_atomic_list_has_atomic_objects) {
    GC_INIT();
    GC_generic_malloc_many(32, GC_I_PTRFREE, &list);
    CHECK_GT(count_checked(32, false), 0);
    CHECK(is_reclaimed(plant((void **)list + 1, 48)));
}

/* Guile's pairs fill their granule, and their second word must count. */
TEST(the_last_word_of_a_listed_object_is_scanned_without_interior_pointers) {
    GC_set_all_interior_pointers(0);
    GC_INIT();
    GC_generic_malloc_many(GC_GRANULE_BYTES, GC_I_NORMAL, &list);
    CHECK_KEEPS_ALIVE((void **)list + 1);
}

//@ link = ["shared", "static"]
TEST(the_last_word_of_a_listed_object_is_scanned_with_interior_pointers_too) {
    GC_generic_malloc_many(16, GC_I_NORMAL, &list);
    CHECK_KEEPS_ALIVE((char *)list + 16 - sizeof(void *));
}

TEST(a_list_that_cannot_be_had_is_null) {
    GC_INIT();
    GC_set_max_heap_size(8 * MB);
    list = &list;
    GC_generic_malloc_many(64 * MB, GC_I_NORMAL, &list);
    CHECK(list == NULL);
}

TEST(malloc_words_gives_zeroed_objects_with_or_without_a_list) {
    GC_INIT();
    for (size_t words = 0; words < 2 * GC_TINY_FREELISTS + 9; words += 3) {
        for (int round = 0; round < 3; round++) {
            void *object;
            GC_MALLOC_WORDS(object, words, lists);
            CHECK_GE(GC_size(object), words * sizeof(void *));
            CHECK(is_filled(object, 0, words * sizeof(void *)));
            memset(object, 1, words * sizeof(void *));
        }
    }
}

TEST(malloc_atomic_words_gives_an_unscanned_object) {
    GC_INIT();
    GC_MALLOC_ATOMIC_WORDS(list, 4, lists);
    CHECK(is_reclaimed(plant((void **)list + 1, 48)));
}

//@ stress = 20
TEST(a_list_of_conses_outlives_collections) {
    enum { LENGTH = 2000 };
    GC_set_all_interior_pointers(0);
    GC_INIT();
    for (uintptr_t i = 0; i < LENGTH; i++) {
        void *garbage;
        GC_CONS(list, i, list, lists);
        GC_CONS(garbage, -1, -1, lists);
        if (i % 500 == 0)
            collect();
    }
    uintptr_t expected = LENGTH;
    for (void **pair = list; pair; pair = pair[1])
        CHECK_EQ(pair[0], --expected);
    CHECK_EQ(expected, 0);
}

TEST(a_counted_entry_uses_the_fallback_before_it_takes_a_list) {
    enum { GRANULES = 2, DIRECT = 9 };
    int fallbacks = 0;
    GC_INIT();
    lists[GRANULES] = (void *)1;
    for (int i = 0; i < 10; i++) {
        GC_FAST_MALLOC_GRANS(list, GRANULES, lists, DIRECT, GC_I_NORMAL, (fallbacks++, GC_malloc(32)),
                             GC_NEXT(list) = NULL);
        CHECK(is_filled(list, 0, GRANULES * GC_GRANULE_BYTES));
    }
    CHECK_EQ(fallbacks, 3);
}

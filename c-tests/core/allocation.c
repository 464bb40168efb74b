/* What each allocation function returns. */
#include "test.h"

static const size_t sizes[] = {0, 1, 8, 15, 16, 17, 100, 255, 256, 1000, 2048, 4095, 4096, 8192, 16384, 70000};

TEST(new_objects_are_zeroed_even_in_reused_memory) {
    for (int round = 0; round < 6; round++) {
        for (size_t i = 0; i < COUNT(sizes); i++) {
            void *object = round % 2 ? GC_malloc_uncollectable(sizes[i]) : GC_malloc(sizes[i]);
            CHECK(is_filled(object, 0, GC_size(object)));
            memset(object, 0xff, GC_size(object));
            if (round % 3)
                GC_free(object);
        }
        collect();
    }
}

TEST(objects_of_every_kind_are_aligned_to_16_bytes) {
    void *(*allocators[])(size_t) = {GC_malloc, GC_malloc_atomic, GC_malloc_uncollectable};
    for (size_t kind = 0; kind < COUNT(allocators); kind++) {
        for (size_t i = 0; i < 2 * COUNT(sizes); i++) {
            void *object = allocators[kind](sizes[i / 2]);
            CHECK(object != NULL);
            CHECK_EQ((uintptr_t)object % 16, 0);
        }
    }
}

//@ stress = 50
TEST(objects_of_every_size_do_not_overlap) {
    static unsigned char *objects[600];
    for (size_t i = 0; i < COUNT(objects); i++) {
        size_t size = i < 300 ? i : (i - 300) * 67;
        objects[i] = GC_malloc_atomic(size);
        CHECK_GE(GC_size(objects[i]), size);
        memset(objects[i], (int)i, GC_size(objects[i]));
    }
    for (size_t i = 0; i < COUNT(objects); i++)
        CHECK(is_filled(objects[i], (int)i, GC_size(objects[i])));
}

TEST(empty_objects_are_distinct) {
    void *first = GC_malloc(0), *second = GC_malloc(0);
    CHECK(first && second && first != second);
}

TEST(base_finds_the_start_from_any_byte_and_from_one_past_the_end) {
    for (size_t i = 0; i < COUNT(sizes); i++) {
        char *object = GC_malloc(sizes[i]);
        for (size_t offset = 0; offset <= sizes[i]; offset++)
            CHECK_EQ(GC_base(object + offset), object);
    }
}

TEST(base_is_null_outside_the_heap) {
    static int global;
    int local;
    CHECK(GC_malloc(1) != NULL);
    void *outside[] = {NULL, (void *)1, (void *)UINTPTR_MAX, &global, &local, malloc(10), map_pages(1)};
    for (size_t i = 0; i < COUNT(outside); i++)
        CHECK_EQ(GC_base(outside[i]), NULL);
}

TEST(memalign_gives_the_alignment_asked_for) {
    for (size_t alignment = sizeof(void *); alignment <= 64 * KB; alignment *= 2) {
        for (size_t size = 1; size < 20000; size = size * 20 + 4) {
            char *object = GC_memalign(alignment, size);
            CHECK(object != NULL);
            CHECK_EQ((uintptr_t)object % alignment, 0);
            CHECK(is_filled(object, 0, size));
            CHECK_EQ(GC_base(object + size), GC_base(object));
            memset(object, 0xff, size);
        }
    }
}

TEST(an_aligned_object_is_kept_and_scanned) {
    for (size_t alignment = 32; alignment <= 16 * KB; alignment *= 8) {
        void **object = GC_memalign(alignment, 100 * sizeof(void *));
        CHECK_KEEPS_ALIVE(&object[99]);
        KEEP(object);
    }
}

TEST(strdup_copies_into_the_heap) {
    char *copy = GC_strdup("gleaning");
    CHECK_EQ(strcmp(copy, "gleaning"), 0);
    CHECK_EQ(GC_base(copy), copy);
    CHECK_EQ(strcmp(GC_strdup(""), ""), 0);
    CHECK_EQ(GC_strdup(NULL), NULL);
}

TEST(strndup_stops_at_the_limit_or_the_terminator) {
    CHECK_EQ(strcmp(GC_strndup("gleaning", 5), "glean"), 0);
    CHECK_EQ(strcmp(GC_strndup("gleaning", 0), ""), 0);
    CHECK_EQ(strcmp(GC_strndup("gleaning", SIZE_MAX), "gleaning"), 0);
}

TEST(realloc_keeps_the_contents_and_zeroes_what_it_adds) {
    char *object = NULL;
    size_t size = 0;
    for (size_t grown = 1; grown < MB; size = grown, grown = grown * 3 / 2 + 1) {
        object = GC_realloc(object, grown);
        CHECK(is_filled(object, 1, size));
        CHECK(is_filled(object + size, 0, grown - size));
        memset(object, 1, grown);
    }
    for (size /= 3; size > 0; size /= 3) {
        object = GC_realloc(object, size);
        CHECK(is_filled(object, 1, size));
    }
}

TEST(realloc_down_then_up_shows_no_old_bytes) {
    for (size_t size = 64; size < MB; size *= 8) {
        char *object = memset(GC_malloc(size), 1, size);
        object = GC_realloc(GC_realloc(object, size - 24), size);
        CHECK(is_filled(object + size - 24, 0, 24));
    }
}

TEST(realloc_to_zero_frees) {
    CHECK_EQ(GC_realloc(GC_malloc(40), 0), NULL);
}

TEST(realloc_keeps_an_object_scanned_or_atomic) {
    void **scanned = GC_realloc(GC_malloc(16), 50000);
    CHECK_KEEPS_ALIVE(&scanned[5000]);
    void **atomic = GC_realloc(GC_malloc_atomic(16), 50000);
    CHECK(is_reclaimed(plant(&atomic[5000], 32)));
    KEEP(scanned);
    KEEP(atomic);
}

TEST(the_upper_case_macros_allocate) {
    GC_INIT();
    struct pair {
        void *left, *right;
    } *pair = GC_NEW(struct pair);
    CHECK_KEEPS_ALIVE(&pair->right);
    void *objects[] = {pair,
                       GC_MALLOC(9),
                       GC_MALLOC_ATOMIC(9),
                       GC_MALLOC_UNCOLLECTABLE(9),
                       GC_NEW_ATOMIC(double),
                       GC_NEW_UNCOLLECTABLE(double),
                       GC_REALLOC(GC_STRDUP("12345678"), 90),
                       GC_STRNDUP("1234567890", 8)};
    for (size_t i = 0; i < COUNT(objects); i++) {
        CHECK_EQ(GC_base(objects[i]), objects[i]);
        CHECK_GE(GC_size(objects[i]), 8);
        GC_FREE(objects[i]);
    }
}

static void check_refused(void *result) {
    CHECK_EQ(result, NULL);
    CHECK_EQ(errno, ENOMEM);
    errno = 0;
}

TEST(a_size_that_overflows_gives_null_and_enomem) {
    volatile size_t huge[] = {SIZE_MAX, SIZE_MAX - 1, SIZE_MAX - 16, SIZE_MAX - 4096, SIZE_MAX - MB, SIZE_MAX / 2 + 1};
    for (size_t i = 0; i < COUNT(huge); i++) {
        check_refused(GC_malloc(huge[i]));
        check_refused(GC_malloc_atomic(huge[i]));
        check_refused(GC_malloc_uncollectable(huge[i]));
        check_refused(GC_memalign(4096, huge[i]));
        check_refused(GC_realloc(NULL, huge[i]));
    }
    CHECK(GC_malloc(100) != NULL);
}

TEST(a_failed_realloc_leaves_the_object_whole) {
    volatile size_t huge = SIZE_MAX - 8;
    for (size_t size = 24; size < MB; size *= 50) {
        void *slot;
        witness *object = plant(&slot, size);
        check_refused(GC_realloc(slot, huge));
        CHECK(survives(object));
        KEEP(slot);
    }
}

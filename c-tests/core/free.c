/* Freeing by hand, rightly and wrongly. */
#include "test.h"

//@ stress = 20

static const size_t sizes[] = {24, 3000, 100000};

/* A free list that took a bad pointer would now hand out the same memory twice. */
static void check_heap_is_sound(size_t size) {
    static void *objects[60];
    for (size_t i = 0; i < COUNT(objects); i++)
        objects[i] = memset(GC_malloc(size), (int)i, size);
    collect();
    for (size_t i = 0; i < COUNT(objects); i++)
        CHECK(is_filled(objects[i], (int)i, size));
}

TEST(freeing_null_does_nothing) {
    errno = EDOM;
    GC_free(NULL);
    CHECK_EQ(errno, EDOM);
}

TEST(freed_memory_is_reused_without_a_collection) {
    GC_disable();
    for (size_t i = 0; i < COUNT(sizes); i++) {
        GC_free(GC_malloc(sizes[i]));
        size_t before = GC_get_heap_size();
        for (size_t done = 0; done < 4 * MB; done += sizes[i] + 16)
            GC_free(GC_malloc(sizes[i]));
        CHECK_LT(GC_get_heap_size(), before + 2 * MB);
    }
}

TEST(freed_neighbours_merge_into_room_for_a_larger_object) {
    GC_disable();
    void *pieces[64];
    for (size_t i = 0; i < COUNT(pieces); i++)
        pieces[i] = GC_malloc_atomic(128 * KB);
    for (size_t i = 0; i < COUNT(pieces); i++)
        GC_free(pieces[i * 7 % COUNT(pieces)]);
    size_t before = GC_get_obtained_from_os_bytes();
    CHECK(GC_malloc_atomic(3 * MB) != NULL);
    CHECK_EQ(GC_get_obtained_from_os_bytes(), before);
}

static NOINLINE witness *plant_then_free_the_holder(size_t size, void **dangling) {
    void **holder = *dangling = GC_malloc(size);
    witness *child = plant(&holder[2], 200);
    GC_free(holder);
    return child;
}

TEST(a_freed_object_keeps_nothing_alive) {
    static void *dangling;
    for (size_t i = 0; i < COUNT(sizes); i++)
        CHECK(is_reclaimed(plant_then_free_the_holder(sizes[i], &dangling)));
}

//@ stderr = ['^gleaner: GC_free\(0x[0-9a-f]+\): not a heap pointer$']
//@ stderr_lines = 4
TEST(a_foreign_pointer_is_reported_and_left_alone) {
    static char global[32];
    char local[32];
    void *foreign[] = {global, local, malloc(32), map_pages(32)};
    for (size_t i = 0; i < COUNT(foreign); i++) {
        GC_free(memset(foreign[i], 7, 32));
        check_heap_is_sound(24);
        CHECK(is_filled(foreign[i], 7, 32));
    }
}

//@ stderr = ['^gleaner: GC_free\(0x[0-9a-f]+\): points inside an object$']
//@ stderr_lines = 6
TEST(an_interior_pointer_is_reported_and_the_object_lives) {
    for (size_t i = 0; i < COUNT(sizes); i++) {
        char *slot;
        witness *object = plant(&slot, sizes[i]);
        GC_free(slot + 1);
        GC_free(slot + sizes[i] / 32 * 16 + 16);
        check_heap_is_sound(sizes[i]);
        CHECK(survives(object));
        KEEP(slot);
    }
}

//@ stderr = ['^gleaner: GC_free\(0x[0-9a-f]+\): already freed$']
//@ stderr_lines = 9
TEST(a_second_free_is_reported_and_ignored) {
    void *(*allocators[])(size_t) = {GC_malloc, GC_malloc_atomic, GC_malloc_uncollectable};
    for (size_t kind = 0; kind < COUNT(allocators); kind++) {
        for (size_t i = 0; i < COUNT(sizes); i++) {
            void *object = allocators[kind](sizes[i]);
            GC_free(object);
            GC_free(object);
            check_heap_is_sound(sizes[i]);
        }
    }
}

//@ stderr = ['already freed']
//@ stderr_lines = 3
TEST(a_second_free_is_noticed_after_other_frees_and_a_collection) {
    for (size_t i = 0; i < COUNT(sizes); i++) {
        void *object = GC_malloc(sizes[i]), *second = GC_malloc(sizes[i]), *kept = GC_malloc(sizes[i]);
        GC_free(object);
        GC_free(second);
        collect();
        GC_free(object);
        check_heap_is_sound(sizes[i]);
        KEEP(kept);
    }
}

TEST(the_report_names_the_pointer) {
    static int global;
    char expected[64];
    snprintf(expected, sizeof expected, "GC_free(%p)", (void *)&global);
    capture_stderr();
    GC_free(&global);
    CHECK_CONTAINS(captured_stderr(), expected);
}

/* Interior pointers turned off, as Guile, Nix and ECL have them. */
//@ link = ["shared", "static", "libgc"]

#include "test.h"

#include <gc_mark.h>

static void *global;
static void **volatile holder;

static void start(void) {
    GC_set_all_interior_pointers(0);
    GC_INIT();
    CHECK_EQ(GC_get_all_interior_pointers(), 0);
    holder = GC_malloc(4 * sizeof *holder);
}

static bool is_kept_at(void *slot, size_t size, size_t offset) {
    bool kept = !is_reclaimed(plant_inside(slot, size, offset));
    *(void **)slot = NULL;
    return kept;
}

TEST(in_an_object_only_a_pointer_to_the_start_counts) {
    start();
    CHECK_KEEPS_ALIVE(&holder[0]);
    CHECK(!is_kept_at(&holder[0], 64, 8));
    CHECK(!is_kept_at(&holder[0], 64 * KB, 8));
    CHECK(!is_kept_at(&holder[0], 64 * KB, 8 * KB));
}

TEST(in_static_data_only_a_pointer_to_the_start_counts) {
    start();
    CHECK_KEEPS_ALIVE(&global);
    CHECK(!is_kept_at(&global, 64, 24));
}

TEST(a_registered_displacement_counts_and_its_neighbours_do_not) {
    start();
    GC_register_displacement(3);
    GC_REGISTER_DISPLACEMENT(40);
    for (size_t size = 64; size <= 64 * KB; size *= 32) {
        CHECK(survives(plant_inside(&holder[0], size, 3)));
        CHECK(survives(plant_inside(&global, size, 40)));
        CHECK(!is_kept_at(&holder[0], size, 2));
        CHECK(!is_kept_at(&holder[0], size, 41));
    }
}

TEST(a_displacement_registered_late_covers_older_objects) {
    start();
    GC_disable();
    witness *object = plant_inside(&holder[0], 4 * KB, 2001);
    GC_debug_register_displacement(2001);
    GC_enable();
    CHECK(survives(object));
}

TEST(the_stack_still_honours_interior_pointers) {
    void *local;
    start();
    CHECK(survives(plant_inside(&local, 64, 37)));
    CHECK(survives(plant_inside(&local, 64 * KB, 50 * KB + 1)));
    KEEP(&local);
}

static void *hold_an_interior_pointer(void *result) {
    void *local;
    struct GC_stack_base base;
    GC_get_stack_base(&base);
    GC_register_my_thread(&base);
    *(witness **)result = plant_inside(&local, 64, 37);
    reach_stage(1);
    await_stage(2);
    KEEP(&local);
    GC_unregister_my_thread();
    return NULL;
}

TEST(another_threads_stack_honours_them_too) {
    witness *object;
    start();
    GC_allow_register_threads();
    pthread_t thread = start_foreign_thread(hold_an_interior_pointer, &object);
    await_stage(1);
    CHECK(survives(object));
    reach_stage(2);
    join_foreign_thread(thread);
}

static void **foreign_stack;
static GC_push_other_roots_proc earlier_hook;

static void push_foreign_stack(void) {
    GC_push_all_eager(foreign_stack, foreign_stack + 1);
    if (earlier_hook)
        earlier_hook();
}

TEST(an_eagerly_pushed_range_honours_them_like_a_stack) {
    start();
    foreign_stack = map_pages(4 * KB);
    earlier_hook = GC_get_push_other_roots();
    GC_set_push_other_roots(push_foreign_stack);
    CHECK(survives(plant_inside(foreign_stack, 64, 37)));
}

//@ except = ["no-cells"]
TEST(objects_get_no_padding) {
    start();
    for (size_t size = 16; size <= 64; size += 16) {
        CHECK_EQ(GC_size(GC_malloc(size)), size);
        CHECK_EQ(GC_size(GC_malloc_atomic(size)), size);
    }
}

TEST(the_last_word_of_an_unpadded_object_is_scanned) {
    start();
    CHECK_KEEPS_ALIVE(&holder[3]);
}

TEST(base_still_resolves_interior_pointers) {
    start();
    CHECK(GC_base((char *)holder + 9) == holder);
}

TEST(posix_memalign_aligns_or_says_why_not) {
    start();
    GC_set_max_heap_size(8 * MB);
    CHECK_EQ(GC_posix_memalign(&global, 24, 100), EINVAL);
    CHECK_EQ(GC_posix_memalign(&global, 2, 100), EINVAL);
    CHECK_EQ(GC_posix_memalign(&global, 64, 64 * MB), ENOMEM);
    CHECK(global == NULL);
    CHECK_EQ(GC_posix_memalign(&global, 256, 100), 0);
    CHECK(global != NULL && (uintptr_t)global % 256 == 0);
}

static NOINLINE witness *plant_aligned(size_t alignment) {
    holder[0] = memset(GC_memalign(alignment, 100), 1, 100);
    CHECK_EQ((uintptr_t)holder[0] % alignment, 0);
    void *base = GC_base(holder[0]);
    return watch(&base, (char *)holder[0] - (char *)base + 100);
}

TEST(the_pointer_that_memalign_returns_keeps_its_object) {
    start();
    for (size_t alignment = 32; alignment <= 4 * KB; alignment *= 2)
        CHECK(survives(plant_aligned(alignment)));
}

/* Conservative scanning of words that must be masked and shifted before they are addresses. */
#include "test.h"

#include <fcntl.h>
#include <gc/gc_mark.h>
#include <gc/gc_typed.h>

/* A boxed word is an address shifted right by 3, under a tag in the top 3 bits. */
static const GC_word TAG = (GC_word)5 << (8 * sizeof(GC_word) - 3), MASK = ~(GC_word)0 >> 3;

static void use_boxes(void) {
    GC_set_pointer_mask(MASK);
    GC_set_pointer_shift(3);
}

static NOINLINE witness *plant_boxed(GC_word *slot) {
    witness *object = plant(slot, 48);
    *slot = *slot >> 3 | TAG;
    return object;
}

static void check_box_keeps_alive(GC_word *slot) {
    witness *object = plant_boxed(slot);
    CHECK(survives(object));
    *slot = TAG;
    CHECK(is_reclaimed(object));
}

TEST(by_default_a_word_is_taken_as_it_is) {
    static GC_word global;
    CHECK_EQ(GC_get_pointer_mask(), ~(GC_word)0);
    CHECK_EQ(GC_get_pointer_shift(), 0);
    CHECK(is_reclaimed(plant_boxed(&global)));
}

TEST(the_getters_return_what_was_set) {
    use_boxes();
    CHECK_EQ(GC_get_pointer_mask(), MASK);
    CHECK_EQ(GC_get_pointer_shift(), 3);
}

TEST(boxes_count_in_every_kind_of_root) {
    static GC_word global;
    static __thread GC_word local;
    GC_word temporary, *range = map_pages(4 * KB);
    use_boxes();
    GC_add_roots(range, range + 100);
    check_box_keeps_alive(&global);
    check_box_keeps_alive(&local);
    check_box_keeps_alive(&temporary);
    check_box_keeps_alive(range + 50);
}

TEST(boxes_count_in_objects_of_every_size) {
    use_boxes();
    for (size_t words = 1; words < MB; words *= 9) {
        GC_word *volatile holder = GC_malloc(words * sizeof *holder);
        check_box_keeps_alive(holder + words - 1);
        KEEP(holder);
    }
    check_box_keeps_alive(GC_malloc_uncollectable(16));
}

TEST(boxes_count_where_a_descriptor_says_and_not_in_atomic_objects) {
    GC_word bitmap = 2;
    use_boxes();
    GC_word *volatile typed = GC_malloc_explicitly_typed(4 * sizeof *typed, GC_make_descriptor(&bitmap, 4));
    GC_word *volatile atomic = GC_malloc_atomic(16);
    check_box_keeps_alive(typed + 1);
    CHECK(is_reclaimed(plant_boxed(typed + 2)));
    CHECK(is_reclaimed(plant_boxed(atomic)));
    KEEP(typed);
    KEEP(atomic);
}

TEST(plain_pointers_still_count) {
    static void *global;
    use_boxes();
    CHECK_KEEPS_ALIVE(&global);
    CHECK_KEEPS_ALIVE(GC_malloc_uncollectable(16));
}

static NOINLINE GC_word boxed_tree(int depth) {
    GC_word left = depth ? boxed_tree(depth - 1) : 0, right = depth ? boxed_tree(depth - 1) : 0;
    GC_word *node = GC_malloc(3 * sizeof *node);
    node[0] = left;
    node[1] = right;
    node[2] = (GC_word)depth + 1;
    return (GC_word)node >> 3 | TAG;
}

static void check_tree(GC_word tree, int depth) {
    const GC_word *node = (GC_word *)((tree & MASK) << 3);
    CHECK_EQ(node[2], depth + 1);
    for (int side = 0; depth > 0 && side < 2; side++)
        check_tree(node[side], depth - 1);
}

//@ stress = 5000
TEST(a_wide_structure_of_boxes_survives) {
    use_boxes();
    GC_word tree = boxed_tree(14);
    collect();
    churn(2 * MB, 3 * sizeof tree);
    check_tree(tree, 14);
}

static NOINLINE witness *plant_with_low_tag(GC_word *slot) {
    witness *object = plant(slot, 48);
    *slot |= 5;
    return object;
}

TEST(a_mask_alone_can_clear_low_tags_where_interior_pointers_do_not_count) {
    GC_set_all_interior_pointers(0);
    GC_set_pointer_mask(~(GC_word)7);
    CHECK(survives(plant_with_low_tag(GC_malloc_uncollectable(16))));
}

TEST(a_retention_path_goes_through_boxes) {
    static GC_word global;
    use_boxes();
    witness *object = plant_boxed(&global);
    CHECK_EQ(GC_why_alive(address_of(object), open("path", O_WRONLY | O_CREAT, 0600)), 0);
    CHECK_CONTAINS(read_text("path"), "global");
}

//@ stderr = ["GC_set_pointer_shift\\(64\\): .*ignored"]
TEST(a_shift_of_a_whole_word_is_refused) {
    use_boxes();
    GC_set_pointer_shift(64);
    CHECK_EQ(GC_get_pointer_shift(), 3);
}

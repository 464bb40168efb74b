/* What an object with a layout keeps alive, for each way of storing a pointer. */
#include "layouts.h"

#include <fcntl.h>

/* Whether an object lives on when `store` has put the only pointer to it at this offset of a holder. */
static bool keeps(const GC_layout *layout, size_t size, size_t offset, void (*store)(void *slot, void *pointer)) {
    char *holder = root = GC_new_with_layout(layout, size);
    store(holder + offset, new_mortal());
    destroyed = 0;
    GC_collect();
    bool is_kept = destroyed == 0;
    root = NULL;
    GC_collect();
    CHECK_EQ(destroyed, 1);
    return is_kept;
}

static void store_plain(void *slot, void *pointer) {
    *(void **)slot = pointer;
}

static void store_interior(void *slot, void *pointer) {
    *(void **)slot = (char *)pointer + 9;
}

TEST(only_the_described_fields_keep_objects) {
    start();
    const GC_layout *layout = LAYOUT({.offset = 6 * WORD, .count = 1}, {.offset = WORD, .count = 2},
                                     {.offset = 3 * WORD, .count = 1}, {.offset = 70 * WORD, .count = 1});
    for (size_t i = 0; i < 72; i++)
        CHECK_EQ(keeps(layout, 72 * WORD, i * WORD, store_plain), (i >= 1 && i <= 3) || i == 6 || i == 70);
}

TEST(a_field_may_point_into_an_object_even_where_conservative_words_may_not) {
    GC_set_all_interior_pointers(0);
    start();
    CHECK(keeps(LAYOUT({.count = 1}), WORD, 0, store_interior));
}

TEST(a_stride_picks_members_out_of_an_array_of_structures) {
    start();
    const GC_layout *layout = LAYOUT({.offset = WORD, .count = 3, .stride = 3 * WORD},
                                     {.offset = 10 * WORD, .count = 1, .stride = 3 * WORD});
    for (size_t i = 0; i < 15; i++)
        CHECK_EQ(keeps(layout, 15 * WORD, i * WORD, store_plain), i % 3 == 1 && i <= 10);
}

TEST(a_trailing_array_reaches_the_end_of_an_object_of_any_size) {
    start();
    const GC_layout *layout = LAYOUT({.offset = WORD, .count = GC_TO_END});
    for (size_t words = 2; words < MB / WORD; words += words / 2) {
        CHECK(!keeps(layout, words * WORD, 0, store_plain));
        CHECK(keeps(layout, words * WORD, words / 2 * WORD, store_plain));
        CHECK(keeps(layout, words * WORD, (words - 1) * WORD, store_plain));
    }
}

TEST(fields_beyond_a_short_object_do_not_read_its_neighbour) {
    start();
    const GC_layout *layout = LAYOUT({.offset = 4 * WORD, .count = 100}, {.offset = MB, .count = 1},
                                     {.count = GC_TO_END, .length_offset = 4 * WORD, .length_size = 1});
    GC_disable();
    root = GC_new_with_layout(layout, WORD);
    for (int i = 0; i < 10; i++)
        *(void **)GC_new_with_layout(layout, WORD) = new_mortal();
    GC_enable();
    CHECK_EQ(collect_and_count().live_objects, 1);
}

static const GC_encoding low_bits = {
    .size = WORD, .pointer_mask = ~(uintptr_t)7, .tag_size = 1, .tag_mask = 7, .lowest_tag = 1, .highest_tag = 3};

static uintptr_t tag;

static void store_with_low_bits(void *slot, void *pointer) {
    *(uintptr_t *)slot = (uintptr_t)pointer | tag;
}

TEST(low_bits_say_which_words_are_pointers) {
    start();
    const GC_layout *layout = LAYOUT({.count = GC_TO_END, .encoding = &low_bits});
    for (tag = 0; tag < 8; tag++)
        CHECK_EQ(keeps(layout, 5 * WORD, 4 * WORD, store_with_low_bits), tag >= 1 && tag <= 3);
}

TEST(overlapping_fields_give_a_word_several_encodings) {
    static const GC_encoding six = {.size = WORD, .tag_size = WORD, .tag_mask = 7, .lowest_tag = 6, .highest_tag = 6};
    start();
    const GC_layout *layout = LAYOUT({.count = 1, .encoding = &low_bits}, {.count = 1, .encoding = &six});
    for (tag = 0; tag < 8; tag++)
        CHECK_EQ(keeps(layout, WORD, 0, store_with_low_bits), (tag >= 1 && tag <= 3) || tag == 6);
}

static void store_with_high_bits(void *slot, void *pointer) {
    *(uint64_t *)slot = (uint64_t)tag << 48 | (uintptr_t)pointer;
}

TEST(a_boxed_pointer_is_told_from_a_double_with_the_same_low_bits) {
    static const uintptr_t tags[] = {0, 0x3ff0, 0x7ffd, 0xfffc, 0xfffd, 0xfffe};
    start();
    const GC_layout *layout = LAYOUT({.offset = 8, .count = GC_TO_END, .encoding = &nan_boxed});
    for (size_t i = 0; i < COUNT(tags); i++) {
        tag = tags[i];
        CHECK_EQ(keeps(layout, 32, 24, store_with_high_bits), tag == 0xfffd);
    }
}

static GC_encoding beside;

static void store_beside_a_tag(void *slot, void *pointer) {
    uint64_t wide = tag;
    memset(slot, 0xff, beside.size);
    memcpy((char *)slot + beside.tag_offset, &wide, beside.tag_size);
    memcpy((char *)slot + beside.pointer_offset, &pointer, WORD);
}

TEST(a_tag_of_any_size_may_come_before_or_after_its_payload) {
    start();
    for (size_t size = 1; size <= 8; size *= 2) {
        for (size_t offset = 0; offset < 16; offset += size) {
            beside = (GC_encoding){.size = 16, .pointer_offset = offset < 8 ? 8 : 0, .tag_offset = offset,
                                   .tag_size = size, .lowest_tag = 4, .highest_tag = 5};
            const GC_layout *layout = LAYOUT({.count = GC_TO_END, .encoding = &beside});
            for (tag = 3; tag <= 6; tag++)
                CHECK_EQ(keeps(layout, 48, 32, store_beside_a_tag), tag == 4 || tag == 5);
        }
    }
}

TEST(a_length_of_any_size_limits_an_array_and_cannot_overrun_it) {
    start();
    for (size_t size = 1; size <= 8; size *= 2) {
        const GC_layout *layout =
            LAYOUT({.offset = 16, .count = GC_TO_END, .length_offset = 8 - size, .length_size = size});
        char *array = root = GC_new_with_layout(layout, 16 + 10 * WORD);
        memset(array, 0xff, 16);
        for (size_t i = 0; i < 10; i++)
            store_plain(array + 16 + i * WORD, new_mortal());
        CHECK_EQ(collect_and_count().live_objects, 11);
        for (uint64_t length = 10; length-- > 0;) {
            memcpy(array + 8 - size, &length, size);
            CHECK_EQ(collect_and_count().live_objects, 1 + length);
        }
    }
}

TEST(a_field_keeps_objects_of_every_other_sort) {
    static const GC_type type = {.name = "typed"};
    start();
    void **holder = root = GC_new_with_layout(LAYOUT({.count = 4}), 4 * WORD);
    holder[0] = GC_malloc(WORD);
    *(void **)holder[0] = new_mortal();
    holder[1] = GC_malloc_atomic(MB);
    holder[2] = GC_new(&type, 16);
    holder[3] = &destroyed;
    CHECK_EQ(collect_and_count().live_objects, 5);
}

static void check_child(void *object) {
    CHECK_EQ(**(int **)object, 42);
    destroyed++;
}

TEST(destroy_runs_once_and_can_read_what_the_fields_point_to) {
    start();
    const GC_layout *layout = GC_make_layout("parent", &(GC_field){.count = 1}, 1, check_child);
    for (size_t round = 1; round <= 4; round++) {
        int **parent = root = GC_new_with_layout(layout, round <= 2 ? WORD : MB);
        *parent = GC_malloc_atomic(sizeof(int));
        **parent = 42;
        root = NULL;
        if (round % 2)
            GC_free(parent);
        else
            GC_collect();
        CHECK_EQ(destroyed, round);
    }
    CHECK_EQ(collect_and_count().live_objects, 0);
    CHECK_EQ(destroyed, 4);
}

TEST(realloc_keeps_the_layout_and_what_the_object_holds) {
    start();
    const GC_layout *layout = LAYOUT({.count = GC_TO_END});
    root = GC_new_with_layout(layout, WORD);
    size_t held = 0;
    for (size_t words = 1; words < MB / WORD; words *= 3, held++) {
        root = GC_realloc(root, words * WORD);
        CHECK_EQ(GC_layout_of(root), layout);
        store_plain((void **)root + words - 1, new_mortal());
    }
    CHECK_EQ(collect_and_count().live_objects, 1 + held);
}

TEST(layouts_and_types_are_told_apart) {
    static const GC_type type = {.name = "typed"};
    const GC_layout *layouts[] = {
        GC_make_layout(NULL, NULL, 0, NULL), GC_make_layout(NULL, NULL, 0, count_death), LAYOUT({.count = 1})};
    for (size_t i = 0; i < COUNT(layouts); i++) {
        char *object = GC_new_with_layout(layouts[i], 40);
        CHECK(is_filled(object, 0, 40));
        CHECK_GE(GC_size(object), 40);
        CHECK_EQ(GC_layout_of(object + 39), layouts[i]);
        CHECK_EQ(GC_type_of(object), NULL);
    }
    CHECK_EQ(GC_layout_of(GC_new(&type, 16)), NULL);
    CHECK_EQ(GC_layout_of(GC_malloc(16)), NULL);
    CHECK_EQ(GC_layout_of(NULL), NULL);
}

TEST(a_layout_copies_its_description_and_names_its_objects) {
    char name[] = "environment";
    GC_encoding encoding = nan_boxed;
    GC_field field = {.count = 1, .encoding = &encoding};
    start();
    uint64_t *holder = root = GC_new_with_layout(GC_make_layout(name, &field, 1, NULL), 8);
    memset(name, 'x', strlen(name));
    memset(&encoding, 0xff, sizeof encoding);
    memset(&field, 0xff, sizeof field);
    void *child = new_mortal();
    *holder = box(child);
    int file = open("path", O_WRONLY | O_CREAT, 0600);
    CHECK_EQ(GC_why_alive(child, file), 0);
    CHECK_CONTAINS(read_text("path"), "environment");
}

TEST(thousands_of_layouts_and_of_fields_can_be_made) {
    static GC_field fields[2000];
    start();
    for (size_t i = 0; i < COUNT(fields); i++) {
        fields[i] = (GC_field){.offset = 2 * i * WORD, .count = 1};
        CHECK(GC_make_layout("one", &fields[i], 1, NULL) != NULL);
    }
    const GC_layout *layout = GC_make_layout("all", fields, COUNT(fields), NULL);
    CHECK(keeps(layout, 4000 * WORD, 3998 * WORD, store_plain));
    CHECK(!keeps(layout, 4000 * WORD, 3997 * WORD, store_plain));
}

static void check_refusal(GC_field field, const char *reason) {
    GC_field fields[] = {{.count = 1}, field};
    capture_stderr();
    errno = 0;
    const GC_layout *layout = GC_make_layout("closure", fields, 2, NULL);
    int error = errno;
    const char *message = captured_stderr();
    CHECK_EQ(layout, NULL);
    CHECK_EQ(error, EINVAL);
    CHECK_CONTAINS(message, "GC_make_layout(closure): fields[1]: ");
    CHECK_CONTAINS(message, reason);
}

TEST(a_wrong_field_is_refused_with_the_reason) {
    check_refusal((GC_field){.count = 0}, "count is 0");
    check_refusal((GC_field){.count = GC_TO_END - 1}, "count is too large");
    check_refusal((GC_field){.offset = 2, .count = 1}, "offset is not aligned");
    check_refusal((GC_field){.offset = -WORD, .count = 1}, "above 256 MiB");
    check_refusal((GC_field){.count = 2, .stride = -WORD}, "above 256 MiB");
    check_refusal((GC_field){.count = 2, .stride = WORD + 1}, "stride is not a multiple");
    check_refusal((GC_field){.count = 2, .stride = 8, .encoding = &(GC_encoding){.size = 16}}, "stride is less");
    check_refusal((GC_field){.count = 2, .length_offset = 4}, "length_size is 0");
    check_refusal((GC_field){.count = 2, .length_size = 3}, "length is not");
    check_refusal((GC_field){.count = 2, .length_offset = 2, .length_size = 4}, "length is not");
}

TEST(a_wrong_encoding_is_refused_with_the_reason) {
    static const struct {
        GC_encoding encoding;
        const char *reason;
    } cases[] = {
        {{.size = 0}, "size is not"},
        {{.size = 9}, "size is not"},
        {{.size = -WORD}, "above 256 MiB"},
        {{.size = 16, .pointer_offset = 1}, "pointer_offset is not aligned"},
        {{.size = 16, .pointer_offset = 16}, "pointer lies outside"},
        {{.size = 8, .tag_mask = 1}, "tag_size is 0"},
        {{.size = 8, .tag_size = 3}, "tag is not"},
        {{.size = 8, .tag_offset = 1, .tag_size = 2}, "tag is not"},
        {{.size = 8, .tag_offset = 8, .tag_size = 1}, "tag lies outside"},
        {{.size = 8, .tag_size = 1, .tag_mask = 0x100}, "tag_mask is wider"},
        {{.size = 8, .tag_size = 1, .tag_mask = 6, .lowest_tag = 1, .highest_tag = 2}, "bits outside"},
        {{.size = 8, .tag_size = 4, .lowest_tag = -2, .highest_tag = -1}, "bits outside"},
        {{.size = 8, .tag_size = 1, .lowest_tag = 1}, "highest_tag is below"},
    };
    for (size_t i = 0; i < COUNT(cases); i++)
        check_refusal((GC_field){.count = 1, .encoding = &cases[i].encoding}, cases[i].reason);
}

//@ stderr = ["GC_make_layout\\(NULL\\): fields is NULL"]
TEST(null_fields_and_a_null_layout_are_refused) {
    CHECK_FAILS(GC_make_layout(NULL, NULL, 1, NULL), NULL, EINVAL);
    CHECK_FAILS(GC_new_with_layout(NULL, 16), NULL, EINVAL);
}

TEST(an_impossible_size_fails_cleanly) {
    GC_set_warn_proc(GC_ignore_warn_proc);
    CHECK_FAILS(GC_new_with_layout(LAYOUT({.count = 1}), SIZE_MAX), NULL, ENOMEM);
}

/* Objects whose layout is given by a bitmap. */
//@ link = ["shared", "static", "libgc"]

#include "test.h"

#include <gc_typed.h>

struct record {
    GC_word number;
    void *left;
    GC_word other_number;
    void *right;
    GC_word last_number;
};

static struct record *volatile records;
static void **volatile words;

static GC_descr record_layout(void) {
    GC_word bitmap[GC_BITMAP_SIZE(struct record)] = {0};
    GC_set_bit(bitmap, GC_WORD_OFFSET(struct record, left));
    GC_set_bit(bitmap, GC_WORD_OFFSET(struct record, right));
    CHECK(GC_get_bit(bitmap, 1) && !GC_get_bit(bitmap, 2));
    GC_INIT();
    return GC_make_descriptor(bitmap, GC_WORD_LEN(struct record));
}

static bool is_scanned(void *slot) {
    return !is_reclaimed(plant(slot, 48));
}

static void check_record(struct record *record) {
    CHECK(is_filled(record, 0, sizeof *record));
    CHECK_KEEPS_ALIVE(&record->left);
    CHECK_KEEPS_ALIVE(&record->right);
    CHECK(!is_scanned(&record->number));
    CHECK(!is_scanned(&record->other_number));
    CHECK(!is_scanned(&record->last_number));
}

TEST(only_the_pointer_fields_keep_objects) {
    records = GC_MALLOC_EXPLICITLY_TYPED(sizeof *records, record_layout());
    check_record(records);
}

TEST(words_past_the_bitmap_are_not_scanned) {
    records = GC_malloc_explicitly_typed_ignore_off_page(2000 * sizeof *records, record_layout());
    check_record(records);
    CHECK(!is_scanned(&records[1].left));
}

TEST(every_byte_asked_for_may_be_written_without_harming_the_layout) {
    GC_descr layout = record_layout();
    for (size_t size = sizeof *records; size < sizeof *records + 36; size += 4) {
        records = memset(GC_malloc_explicitly_typed(size, layout), 0xff, size);
        CHECK_KEEPS_ALIVE(&records->right);
    }
}

TEST(a_bitmap_longer_than_a_word_is_exact_and_is_copied) {
    enum { LENGTH = 200 };
    static const size_t pointers[] = {0, 31, 32, 63, 64, 129, LENGTH - 1}, numbers[] = {1, 30, 65, 128, LENGTH - 2};
    GC_word bitmap[LENGTH / GC_WORDSZ + 1] = {0};
    for (size_t i = 0; i < COUNT(pointers); i++)
        GC_set_bit(bitmap, pointers[i]);
    GC_INIT();
    GC_descr layout = GC_make_descriptor(bitmap, LENGTH);
    explicit_bzero(bitmap, sizeof bitmap);

    words = GC_malloc_explicitly_typed(LENGTH * sizeof *words, layout);
    for (size_t i = 0; i < COUNT(pointers); i++)
        CHECK(is_scanned(&words[pointers[i]]));
    for (size_t i = 0; i < COUNT(numbers); i++)
        CHECK(!is_scanned(&words[numbers[i]]));
}

TEST(the_last_pointer_is_found_on_either_side_of_the_longest_inline_bitmap) {
    GC_INIT();
    for (size_t length = GC_WORDSZ - 3; length <= GC_WORDSZ + 1; length++) {
        GC_word bitmap[2] = {0};
        GC_set_bit(bitmap, length - 1);
        words = GC_malloc_explicitly_typed(length * sizeof *words, GC_make_descriptor(bitmap, length));
        CHECK(is_scanned(&words[length - 1]));
        CHECK(!is_scanned(&words[length - 2]));
    }
}

TEST(an_empty_bitmap_scans_nothing_and_a_full_one_everything) {
    GC_word none = 0, all = 0xf;
    GC_INIT();
    words = GC_malloc_explicitly_typed(4 * sizeof *words, GC_make_descriptor(&none, 4));
    CHECK(!is_scanned(&words[0]));
    words = GC_malloc_explicitly_typed(4 * sizeof *words, GC_make_descriptor(&all, 4));
    CHECK(is_scanned(&words[0]) && is_scanned(&words[3]));
}

TEST(each_element_of_an_array_has_the_layout) {
    GC_descr layout = record_layout();
    for (size_t count = 1; count < 4000; count *= 15) {
        records = GC_CALLOC_EXPLICITLY_TYPED(count, sizeof *records, layout);
        check_record(&records[count - 1]);
    }
}

TEST(an_array_whose_size_overflows_is_refused) {
    CHECK(GC_calloc_explicitly_typed(SIZE_MAX / sizeof *records + 2, sizeof *records, record_layout()) == NULL);
}

TEST(a_typed_object_is_collected) {
    records = GC_malloc_explicitly_typed(sizeof *records, record_layout());
    witness *record = watch((void *)&records, sizeof *records);
    CHECK(survives(record));
    records = NULL;
    CHECK(is_reclaimed(record));
}

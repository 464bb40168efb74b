/* Kinds that a program makes, with each form of descriptor. */
//@ link = ["shared", "static", "libgc"]

#include "test.h"

#include <gc_inline.h>
#include <gc_mark.h>

enum { WORDS = 6 };
#define SIZE (WORDS * sizeof(void *))

/* The bit that stands for a word in a bitmap descriptor. */
#define WORD_BIT(index) ((GC_word)1 << (8 * sizeof(GC_word) - 1 - (index)))

static void **volatile object;

static int new_kind(GC_word descriptor, int add_size) {
    GC_INIT();
    return GC_new_kind(GC_new_free_list(), descriptor, add_size, 1);
}

static int new_procedure_kind(GC_mark_proc procedure, GC_word environment) {
    return new_kind(GC_MAKE_PROC(GC_new_proc(procedure), environment), 0);
}

static bool is_scanned(size_t word) {
    return !is_reclaimed(plant(&object[word], 48));
}

TEST(a_length_descriptor_scans_only_the_leading_bytes) {
    object = GC_generic_malloc(SIZE, new_kind(GC_DS_LENGTH | 2 * sizeof(void *), 0));
    CHECK(is_filled(object, 0, SIZE));
    CHECK_KEEPS_ALIVE(&object[1]);
    CHECK(!is_scanned(2));
}

TEST(adding_the_size_scans_the_whole_of_any_object) {
    int kind = new_kind(GC_DS_LENGTH, 1);
    for (size_t words = 2; words < 40 * KB; words *= 11) {
        object = GC_generic_malloc(words * sizeof(void *), kind);
        CHECK_KEEPS_ALIVE(&object[words - 1]);
    }
}

TEST(a_bitmap_descriptor_scans_the_words_that_it_names) {
    object = GC_generic_malloc(SIZE, new_kind(GC_DS_BITMAP | WORD_BIT(1) | WORD_BIT(4), 0));
    for (size_t word = 0; word < WORDS; word++)
        CHECK_EQ(is_scanned(word), word == 1 || word == 4);
}

TEST(a_descriptor_may_lie_in_the_object) {
    object = GC_generic_malloc(SIZE, new_kind(GC_DS_PER_OBJECT | sizeof(void *), 0));
    CHECK(!is_scanned(3));
    object[3] = NULL;
    object[1] = (void *)(GC_DS_BITMAP | WORD_BIT(3));
    CHECK_KEEPS_ALIVE(&object[3]);
    CHECK(!is_scanned(2));
}

TEST(a_descriptor_may_lie_in_a_type_that_the_object_points_to) {
    static GC_word type[] = {0, GC_DS_BITMAP | WORD_BIT(2)};
    GC_word indirect = -(sizeof(GC_word) + GC_INDIR_PER_OBJ_BIAS) | GC_DS_PER_OBJECT;
    object = GC_generic_malloc(SIZE, new_kind(indirect, 0));
    CHECK(!is_scanned(2));
    object[2] = NULL;
    object[0] = type;
    CHECK_KEEPS_ALIVE(&object[2]);
    CHECK(!is_scanned(3));
}

TEST(the_type_may_be_an_object_of_the_same_kind_and_size) {
    int kind = new_kind(-(sizeof(GC_word) + GC_INDIR_PER_OBJ_BIAS) | GC_DS_PER_OBJECT, 0);
    GC_disable();
    GC_word *type = GC_generic_malloc(SIZE, kind);
    type[1] = GC_DS_BITMAP | WORD_BIT(0) | WORD_BIT(2);
    object = GC_generic_malloc(SIZE, kind);
    object[0] = type;
    GC_enable();
    CHECK_KEEPS_ALIVE(&object[2]);
}

/* Follows the one word whose index is the environment. */
static struct GC_ms_entry *mark_one_word(GC_word *words, struct GC_ms_entry *top, struct GC_ms_entry *limit,
                                         GC_word index) {
    return GC_MARK_AND_PUSH((void *)words[index], top, limit, (void **)&words[index]);
}

TEST(a_mark_procedure_gets_its_environment_and_keeps_only_what_it_reports) {
    object = GC_generic_malloc(SIZE, new_procedure_kind(mark_one_word, 3));
    CHECK_KEEPS_ALIVE(&object[3]);
    CHECK(!is_scanned(2));
}

TEST(a_mark_procedure_serves_a_large_object) {
    object = GC_generic_malloc_ignore_off_page(MB, new_procedure_kind(mark_one_word, 20000));
    CHECK_KEEPS_ALIVE(&object[20000]);
    CHECK(!is_scanned(0));
}

TEST(a_mark_procedure_may_report_any_value) {
    object = GC_generic_malloc(SIZE, new_procedure_kind(mark_one_word, 1));
    witness *bystander = watch((void *)&object, sizeof(void *));
    void *values[] = {NULL, (void *)1, (void *)-1, &bystander, GC_least_plausible_heap_addr,
                      GC_greatest_plausible_heap_addr};
    for (size_t i = 0; i < COUNT(values); i++) {
        object[1] = values[i];
        CHECK(survives(bystander));
    }
}

static NOINLINE void prepend_links(int kind, size_t count) {
    GC_disable();
    for (size_t i = 0; i < count; i++) {
        void **link = GC_generic_malloc(SIZE, i % 2 ? kind : GC_I_NORMAL);
        link[1] = object;
        object = link;
    }
    GC_enable();
}

//@ except = ["no-cells"]
TEST(marking_passes_through_a_long_chain_of_procedures_and_normal_objects) {
    witness *end = plant((void *)&object, 48);
    prepend_links(new_procedure_kind(mark_one_word, 1), 50000);
    CHECK(survives(end));
}

static size_t untouched_objects;

/* As Guile's: an object with no type yet is on a free list, and its link is all there is to follow. */
static struct GC_ms_entry *mark_untouched(GC_word *words, struct GC_ms_entry *top, struct GC_ms_entry *limit,
                                          GC_word environment) {
    CHECK(is_filled(words + 1, 0, SIZE - sizeof *words));
    __atomic_add_fetch(&untouched_objects, 1, __ATOMIC_RELAXED);
    return mark_one_word(words, top, limit, environment);
}

TEST(a_mark_procedure_sees_only_zeros_in_an_object_that_was_never_initialised) {
    int kind = new_procedure_kind(mark_untouched, 0);
    churn(8 * KB, SIZE);
    collect();
    GC_generic_malloc_many(SIZE, kind, (void **)&object);
    size_t length = 0;
    for (void *link = object; link; link = GC_NEXT(link))
        length++;
    untouched_objects = 0;
    collect();
    CHECK_GT(length, 0);
    CHECK_GE(untouched_objects, length);
}

TEST(the_plausible_bounds_cover_every_object_as_the_heap_grows) {
    for (size_t size = 16; size <= 64 * MB; size *= 4) {
        char *bytes = GC_malloc_atomic(size);
        CHECK((GC_word)GC_least_plausible_heap_addr <= (GC_word)bytes);
        CHECK((GC_word)GC_greatest_plausible_heap_addr >= (GC_word)bytes + size);
    }
}

static void *make_kind_under_the_lock(void *kind) {
    GC_word descriptor = GC_MAKE_PROC(GC_new_proc_inner(mark_one_word), 2);
    *(int *)kind = GC_new_kind_inner(GC_new_free_list_inner(), descriptor, 0, 1);
    return NULL;
}

TEST(the_inner_forms_work_under_the_lock) {
    int kind;
    GC_INIT();
    GC_call_with_alloc_lock(make_kind_under_the_lock, &kind);
    object = GC_malloc_kind(SIZE, kind);
    CHECK_KEEPS_ALIVE(&object[2]);
}

TEST(realloc_keeps_a_custom_kind) {
    int kind = new_procedure_kind(mark_one_word, 3);
    object = GC_realloc(GC_generic_malloc(SIZE, kind), 40 * KB);
    CHECK_EQ(GC_get_kind_and_size(object, NULL), kind);
    CHECK_KEEPS_ALIVE(&object[3]);
}

TEST(an_objects_kind_makes_another_like_it) {
    int custom = new_kind(GC_DS_LENGTH, 1);
    void *models[] = {GC_malloc_atomic(40), GC_malloc(40), GC_malloc_uncollectable(40),
                      GC_malloc_atomic_uncollectable(40), GC_malloc_kind_global(40, custom)};
    for (int i = 0; i < (int)COUNT(models); i++) {
        size_t size;
        int kind = GC_get_kind_and_size(models[i], &size);
        CHECK_EQ(kind, i < 4 ? i : custom);
        CHECK_EQ(size, GC_size(models[i]));
        CHECK_EQ(GC_get_kind_and_size(GC_generic_or_special_malloc(100, kind), NULL), kind);
    }
}

TEST(a_generic_uncollectable_object_is_a_root) {
    GC_INIT();
    object = GC_generic_malloc_uncollectable(SIZE, 2);
    witness *inner = plant(&object[1], 48);
    object = NULL;
    CHECK(survives(inner));
}

//@ aborts = true
//@ stderr = ["(?i)procedures"]
TEST(running_out_of_mark_procedures_aborts_with_a_message) {
    for (int i = 0; i <= GC_MAX_MARK_PROCS; i++)
        CHECK_LT(GC_new_proc(mark_one_word), GC_MAX_MARK_PROCS);
}

//@ link = ["shared", "static"]
//@ aborts = true
//@ stderr = ["no object kind 30"]
TEST(allocating_an_unknown_kind_aborts_with_a_message) {
    object = GC_generic_malloc(SIZE, 30);
}

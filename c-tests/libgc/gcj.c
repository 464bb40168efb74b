/* Objects whose class holds their descriptor. */
//@ link = ["shared", "static", "libgc"]

#include "test.h"

#include <gc_gcj.h>
#include <gc_mark.h>
#include <gc_typed.h>

struct class {
    const char *name;
    GC_word descriptor;
};

struct object {
    struct class *class;
    void *first, *second;
};

/* The last of the reserved indices, which Gleaner also uses for long bitmaps. */
enum { INDEX = GC_RESERVED_MARK_PROCS - 1, DEBUG_ENVIRONMENT = 1 };

static struct class first_by_length = {"length", 2 * sizeof(void *) | GC_DS_LENGTH};
static struct class second_by_bitmap = {"bitmap", (GC_word)1 << (8 * sizeof(GC_word) - 3) | GC_DS_BITMAP};
static struct class second_by_procedure = {"procedure", GC_MAKE_PROC(INDEX, 0)};
static struct object *volatile global;

static struct GC_ms_entry *mark_second(GC_word *start, struct GC_ms_entry *top, struct GC_ms_entry *limit,
                                       GC_word environment) {
    struct object *object = environment == DEBUG_ENVIRONMENT ? GC_USR_PTR_FROM_BASE(start) : (void *)start;
    return GC_MARK_AND_PUSH(object->second, top, limit, &object->second);
}

static void start(void) {
    GC_INIT();
    GC_init_gcj_malloc(INDEX, (void *)mark_second);
}

static void check_traces_only(void *traced, void *untraced) {
    CHECK_KEEPS_ALIVE(traced);
    CHECK(is_reclaimed(plant(untraced, 48)));
}

TEST(an_object_starts_zeroed_but_for_its_class) {
    start();
    global = GC_GCJ_MALLOC(sizeof *global, &first_by_length);
    CHECK_EQ(global->class, &first_by_length);
    CHECK(!global->first && !global->second);
    CHECK_EQ(GC_get_kind_and_size(global, NULL), GC_gcj_kind);
}

TEST(each_object_is_scanned_as_its_class_says) {
    start();
    global = GC_gcj_malloc(sizeof *global, &first_by_length);
    check_traces_only(&global->first, &global->second);
    global = GC_gcj_malloc_ignore_off_page(64 * KB, &second_by_bitmap);
    check_traces_only(&global->second, &global->first);
    global = GC_gcj_malloc(sizeof *global, &second_by_procedure);
    check_traces_only(&global->second, &global->first);
}

TEST(a_debug_object_is_scanned_by_the_procedure_whatever_its_class_says) {
    start();
    global = GC_debug_gcj_malloc(sizeof *global, &first_by_length, GC_EXTRAS);
    CHECK_EQ(GC_get_kind_and_size(GC_base(global), NULL), GC_gcj_debug_kind);
    check_traces_only(&global->second, &global->first);
}

TEST(a_long_bitmap_is_not_taken_for_the_procedure) {
    enum { WORDS = 200 };
    static void **volatile array;
    GC_word bitmap[WORDS / 32 + 1] = {0};
    start();
    GC_set_bit(bitmap, WORDS - 1);
    array = GC_malloc_explicitly_typed(WORDS * sizeof(void *), GC_make_descriptor(bitmap, WORDS));
    check_traces_only(&array[WORDS - 1], &array[2]);
}

TEST(a_second_initialisation_changes_nothing) {
    start();
    int kind = GC_gcj_kind;
    GC_init_gcj_malloc(INDEX, NULL);
    CHECK_EQ(GC_gcj_kind, kind);
    global = GC_gcj_malloc(sizeof *global, &second_by_procedure);
    CHECK_KEEPS_ALIVE(&global->second);
}

//@ link = ["shared", "static"]
//@ aborts = true
//@ stderr = ["GC_init_gcj_malloc has not been called"]
TEST(allocating_before_initialisation_is_refused) {
    global = GC_gcj_malloc(sizeof *global, &first_by_length);
}

//@ link = ["shared", "static"]
//@ aborts = true
//@ stderr = ["64 is not the index of a mark procedure"]
TEST(an_index_out_of_range_is_refused) {
    GC_init_gcj_malloc(GC_MAX_MARK_PROCS, (void *)mark_second);
}

/* The debug twins, pointer checks, messages and leak finding. */
//@ link = ["shared", "static", "libgc"]

#define GC_DEBUG
#include "test.h"

#include <gc_mark.h>

#include <fcntl.h>

static void *volatile global;
static int complaints;

static int kind_of(void *object) {
    CHECK(GC_base(object) == object);
    return GC_get_kind_and_size(object, NULL);
}

//@ link = ["shared", "static"]
TEST(each_debug_allocator_gives_a_headerless_object_of_its_twins_kind) {
    CHECK(GC_get_debug_header_size() == 0 && GC_debug_header_size == 0);
    CHECK_EQ(kind_of(GC_debug_malloc_atomic(8, GC_EXTRAS)), 0);
    CHECK_EQ(kind_of(GC_debug_malloc_atomic_ignore_off_page(8, GC_EXTRAS)), 0);
    CHECK_EQ(kind_of(GC_debug_strdup("text", GC_EXTRAS)), 0);
    CHECK_EQ(kind_of(GC_debug_malloc(8, GC_EXTRAS)), 1);
    CHECK_EQ(kind_of(GC_debug_malloc_ignore_off_page(8, GC_EXTRAS)), 1);
    CHECK_EQ(kind_of(GC_debug_malloc_stubborn(8, GC_EXTRAS)), 1);
    CHECK_EQ(kind_of(GC_debug_malloc_replacement(8)), 1);
    CHECK_EQ(kind_of(GC_debug_malloc_uncollectable(8, GC_EXTRAS)), 2);
    CHECK_EQ(kind_of(GC_debug_malloc_atomic_uncollectable(8, GC_EXTRAS)), 3);
    CHECK_EQ(kind_of(GC_debug_generic_or_special_malloc(8, 3, GC_EXTRAS)), 3);
}

TEST(debug_objects_can_be_resized_and_freed) {
    char *text = GC_debug_strndup("abcdef", 3, GC_EXTRAS);
    text = GC_debug_realloc(text, 5000, GC_EXTRAS);
    text = GC_debug_realloc_replacement(text, 50000);
    CHECK(strcmp(text, "abc") == 0);
    size_t freed = GC_get_expl_freed_bytes_since_gc();
    GC_debug_free(text);
    CHECK_GT(GC_get_expl_freed_bytes_since_gc(), freed);
}

TEST(a_stubborn_object_is_scanned_and_store_and_dirty_stores) {
    void **object = GC_malloc_stubborn(2 * sizeof *object);
    GC_change_stubborn(object);
    GC_ptr_store_and_dirty(&object[0], object);
    GC_debug_ptr_store_and_dirty(&object[1], object);
    GC_end_stubborn_change(object);
    CHECK(object[0] == object && object[1] == object);
    CHECK_KEEPS_ALIVE(&object[0]);
}

/* ---- Pointer checks ---- */

static void complain(void *pointer) {
    (void)pointer;
    complaints++;
}

static void complain_of_two(void *pointer, void *other) {
    CHECK(pointer != other);
    complaints++;
}

TEST(checked_arithmetic_complains_only_when_it_leaves_the_object) {
    GC_same_obj_print_proc = complain_of_two;
    int *start = GC_malloc(10 * sizeof *start), *cursor = start;
    CHECK(GC_PTR_ADD(start, 10) == start + 10);
    CHECK(GC_PRE_INCR(cursor, 3) == start + 3);
    CHECK(GC_POST_INCR(cursor) == start + 3);
    CHECK(GC_POST_DECR(cursor) == start + 4);
    CHECK(GC_same_obj(&complaints, &cursor) == &complaints);
    CHECK_EQ(complaints, 0);
    GC_same_obj(GC_malloc(10 * sizeof *start), start);
    CHECK_EQ(complaints, 1);
    GC_PRE_INCR(cursor, 100000);
    CHECK_EQ(complaints, 2);
}

//@ aborts = true
//@ stderr = ["0x[0-9a-f]+"]
TEST(a_failed_check_aborts_by_default) {
    GC_same_obj(GC_malloc(16), GC_malloc(16));
}

TEST(an_unregistered_displacement_is_complained_of) {
    GC_set_all_interior_pointers(0);
    GC_INIT();
    GC_is_valid_displacement_print_proc = complain;
    GC_register_displacement(8);
    char *object = GC_malloc(64);
    CHECK(GC_is_valid_displacement(object + 8) == object + 8);
    GC_PTR_STORE(&global, object);
    CHECK(global == object && complaints == 0);
    GC_is_valid_displacement(object + 12);
    CHECK_EQ(complaints, 1);
}

//@ link = ["shared", "static"]
TEST(a_slot_in_an_atomic_object_is_not_visible) {
    GC_is_visible_print_proc = complain;
    GC_is_visible(GC_malloc(16));
    CHECK_EQ(complaints, 0);
    GC_is_visible(GC_malloc_atomic(16));
    CHECK_EQ(complaints, 1);
}

/* ---- Messages ---- */

static char warning[256];

static void keep_warning(char *format, GC_word argument) {
    snprintf(warning, sizeof warning, format, argument);
}

TEST(a_failed_allocation_is_told_to_the_warn_proc) {
    GC_INIT();
    GC_set_max_heap_size(8 * MB);
    GC_set_warn_proc(keep_warning);
    CHECK(GC_get_warn_proc() == keep_warning);
    CHECK(GC_malloc(64 * MB) == NULL);
    CHECK_CONTAINS(warning, "Out of Memory");
    GC_set_warn_proc(GC_ignore_warn_proc);
    CHECK(GC_malloc(64 * MB) == NULL);
}

//@ stderr = ["number 42"]
TEST(the_default_warn_proc_can_be_called_with_a_format) {
    GC_get_warn_proc()("number %lu\n", 42);
}

static void exit_with_7(const char *reason) {
    _exit(reason ? 7 : 8);
}

//@ status = 7
//@ stderr = [""]
TEST(the_abort_function_runs_before_an_abort) {
    GC_set_abort_func(exit_with_7);
    CHECK(GC_get_abort_func() == exit_with_7);
    GC_same_obj(GC_malloc(16), GC_malloc(16));
}

static void do_nothing(void *object, void *data) {
    (void)object;
    (void)data;
}

//@ link = ["shared", "static"]
TEST(each_dump_writes_to_the_log) {
    void (*const dumps[])(void) = {GC_dump, GC_dump_regions, GC_dump_finalization};
    int log = open("log", O_WRONLY | O_CREAT, 0600);
    global = GC_malloc(16);
    GC_register_finalizer(global, do_nothing, NULL, NULL, NULL);
    GC_set_log_fd(log);
    for (size_t i = 0; i < COUNT(dumps); i++) {
        off_t before = lseek(log, 0, SEEK_CUR);
        dumps[i]();
        CHECK_GT(lseek(log, 0, SEEK_CUR), before);
    }
    GC_dump_named("my title");
    CHECK_CONTAINS(read_text("log"), "my title");
}

/* ---- Leaks ---- */

#include <leak_detector.h>

/* Allocates into the global, and writes the address as text. */
static NOINLINE void allocate(char address[static 32]) {
    global = calloc(5, 8);
    snprintf(address, 32, "%p", global);
}

static NOINLINE void free_global(void) {
    free(global);
    global = NULL;
}

static void check_only_the_leak_is_reported(void) {
    char leaked[32], freed[32], kept[32];
    GC_INIT();
    capture_stderr();
    GC_disable();
    allocate(leaked);
    allocate(kept);
    void *volatile keeper = global;
    allocate(freed);
    free_global();
    GC_enable();
    scrub();
    CHECK_LEAKS();
    CHECK_LEAKS();
    const char *report = captured_stderr();
    CHECK_EQ(count_matches(report, leaked), 1);
    CHECK_EQ(count_matches(report, freed), 0);
    CHECK_EQ(count_matches(report, kept), 0);
    global = keeper;
}

TEST(find_leak_reports_once_an_object_that_was_dropped_unfreed) {
    GC_set_find_leak(1);
    check_only_the_leak_is_reported();
}

//@ env = { GC_FIND_LEAK = "1" }
TEST(the_environment_turns_leak_finding_on) {
    check_only_the_leak_is_reported();
}

//@ env = { GC_FIND_LEAK = "1" }
//@ flags = ["-no-pie"]
//@ link = ["static", "shared"]
TEST(leak_finding_keeps_the_heap_away_from_small_integers) {
    void *object = GC_malloc(100);
    CHECK_GT((uintptr_t)object >> 28, 0);
    GC_free(object);
}

//@ stderr = ["(?i)leaked"]
TEST(leaks_are_also_reported_at_exit) {
    char address[32];
    GC_set_find_leak(1);
    GC_INIT();
    allocate(address);
    global = NULL;
    scrub();
}

TEST(the_leak_detectors_calloc_refuses_an_overflow) {
    CHECK(calloc(SIZE_MAX / 8 + 2, 8) == NULL);
}

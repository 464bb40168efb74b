/* Variables that programs assign. Without PIE, the executable holds its own copy of each on both targets,
 * and the shared library must use that copy. */
//@ flags = ["-fno-pie", "-no-pie"]
//@ link = ["shared", "static", "libgc"]

#include "chain.h"

#include <gc_mark.h>

#include <ucontext.h>

extern char __executable_start[], end[];

TEST(the_program_sees_the_librarys_writes_in_its_own_copies) {
    CHECK((char *)&GC_gc_no > __executable_start && (char *)&GC_gc_no < end);
    GC_INIT();
    GC_word before = GC_gc_no;
    collect();
    CHECK_EQ(GC_gc_no, before + 1);
    CHECK_EQ(GC_get_gc_no(), GC_gc_no);
    CHECK_EQ(GC_get_parallel(), GC_parallel);
    CHECK((GC_word)GC_stackbottom > (GC_word)&before);
    GC_disable();
    CHECK_EQ(GC_dont_gc, 1);
}

#define CHECK_SHARED(name, first, second)                                                                              \
    do {                                                                                                               \
        GC_##name = first;                                                                                             \
        CHECK_EQ(GC_get_##name(), first);                                                                              \
        GC_set_##name(second);                                                                                         \
        CHECK_EQ(GC_##name, second);                                                                                   \
    } while (0)

TEST(a_variable_and_its_accessors_share_one_value) {
    CHECK_SHARED(all_interior_pointers, 0, 1);
    CHECK_SHARED(dont_expand, 1, 0);
    CHECK_SHARED(dont_precollect, 1, 0);
    CHECK_SHARED(finalize_on_demand, 1, 0);
    CHECK_SHARED(find_leak, 1, 0);
    CHECK_SHARED(free_space_divisor, 7, 5);
    CHECK_SHARED(full_freq, 7, 5);
    CHECK_SHARED(java_finalization, 0, 1);
    CHECK_SHARED(max_retries, 7, 5);
    CHECK_SHARED(no_dls, 1, 0);
    CHECK_SHARED(non_gc_bytes, 7, 5);
    CHECK_SHARED(time_limit, 7, 5);
}

TEST(assigning_dont_gc_stops_and_resumes_collection) {
    prepend('a', GC_register_finalizer);
    GC_dont_gc = 1;
    head = NULL;
    CHECK(GC_is_disabled());
    CHECK_COLLECTION_FINALIZES("");
    GC_dont_gc = 0;
    CHECK_COLLECTION_FINALIZES("a");
}

TEST(assigning_all_interior_pointers_turns_them_off) {
    static void *global;
    GC_all_interior_pointers = 0;
    GC_INIT();
    CHECK(is_reclaimed(plant_inside(&global, 64, 24)));
}

static int calls;

static void count_call(void) {
    calls++;
}

TEST(finalization_variables_are_read_when_needed) {
    prepend('a', GC_register_finalizer);
    GC_finalize_on_demand = 1;
    GC_finalizer_notifier = count_call;
    head = NULL;
    CHECK_COLLECTION_FINALIZES("");
    CHECK_EQ(calls, 1);
}

static void *count_failure(size_t size) {
    (void)size;
    calls++;
    return NULL;
}

TEST(an_assigned_out_of_memory_handler_is_called) {
    GC_INIT();
    GC_set_max_heap_size(8 * MB);
    GC_oom_fn = count_failure;
    CHECK(GC_malloc(64 * MB) == NULL);
    CHECK_EQ(calls, 1);
}

//@ libraries = ["slot"]
TEST(assigning_no_dls_after_the_start_skips_libraries) {
    GC_INIT();
    void *slot = find_symbol(open_library("libslot.so"), "library_slot");
    witness *object = plant(slot, 48);
    CHECK(survives(object));
    GC_no_dls = 1;
    CHECK(is_reclaimed(object));
}

//@ link = ["shared", "static"]
TEST(no_dls_leaves_the_programs_own_data_a_root) {
    static void *global;
    GC_no_dls = 1;
    GC_INIT();
    CHECK_KEEPS_ALIVE(&global);
}

static void **unscanned;
static GC_push_other_roots_proc earlier_hook;

static void push_unscanned(void) {
    GC_push_all(unscanned, unscanned + 1);
    if (earlier_hook)
        earlier_hook();
}

TEST(an_assigned_push_other_roots_hook_adds_roots) {
    void *local;
    GC_INIT();
    unscanned = map_pages(4 * KB);
    earlier_hook = GC_push_other_roots;
    GC_push_other_roots = push_unscanned;
    CHECK(GC_get_push_other_roots() == push_unscanned);
    CHECK_KEEPS_ALIVE(unscanned);
    CHECK_KEEPS_ALIVE(&local);
}

/* ---- Fibers ---- */

enum { STACK = 256 * KB, MARGIN = 8 * KB };

static void **fiber_bottom;

/* The declared bottom lies past the context's own stack, with more of the mapping beyond it. */
static void check_the_declared_bottom_is_used(void) {
    void *local;
    CHECK_KEEPS_ALIVE(&local);
    CHECK_KEEPS_ALIVE(fiber_bottom - 1);
    CHECK(is_reclaimed(plant(fiber_bottom + 1, 48)));
    calls++;
}

static void visit_fibers(void (*declare)(void *bottom)) {
    static ucontext_t scheduler, fiber;
    struct GC_stack_base own;
    GC_INIT();
    GC_get_my_stackbottom(&own);
    for (int i = 0; i < 2; i++) {
        void *local;
        char *stack = map_pages(STACK + 2 * MARGIN);
        fiber_bottom = (void **)(stack + STACK + MARGIN);
        getcontext(&fiber);
        fiber.uc_stack = (stack_t){.ss_sp = stack, .ss_size = STACK};
        fiber.uc_link = &scheduler;
        makecontext(&fiber, check_the_declared_bottom_is_used, 0);
        declare(fiber_bottom);
        swapcontext(&scheduler, &fiber);
        declare(own.mem_base);
        CHECK_KEEPS_ALIVE(&local);
    }
    CHECK_EQ(calls, 2);
}

static void declare_by_variable(void *bottom) {
    GC_stackbottom = bottom;
}

TEST(each_collection_uses_the_latest_stackbottom) {
    visit_fibers(declare_by_variable);
}

static void declare_by_call(void *bottom) {
    struct GC_stack_base base = {bottom}, seen;
    void *thread = GC_get_my_stackbottom(&seen);
    GC_alloc_lock();
    GC_set_stackbottom(calls % 2 ? thread : NULL, &base);
    GC_alloc_unlock();
    GC_get_my_stackbottom(&seen);
    CHECK(seen.mem_base == bottom);
}

TEST(set_stackbottom_moves_the_main_thread) {
    visit_fibers(declare_by_call);
}

static void *visit_fibers_as_a_thread(struct GC_stack_base *base, void *unused) {
    CHECK_EQ(GC_register_my_thread(base), GC_SUCCESS);
    visit_fibers(declare_by_call);
    GC_unregister_my_thread();
    return unused;
}

static void *start_thread(void *unused) {
    return GC_call_with_stack_base(visit_fibers_as_a_thread, unused);
}

TEST(set_stackbottom_moves_another_thread_and_leaves_the_variable_alone) {
    GC_INIT();
    GC_allow_register_threads();
    char *before = GC_stackbottom;
    join_foreign_thread(start_foreign_thread(start_thread, NULL));
    CHECK(GC_stackbottom == before);
}

/* What keeps an object alive, and what does not. */
#include "test.h"

//@ linked = ["data"]

void **library_slot(int initialised);

static const size_t sizes[] = {1, 16, 32, 48, 256, 4080, 4096, 8192, 16384, 65536 - 16, 65536};
static void *initialised = &initialised;
static void *slot;

TEST(the_programs_data_and_bss_are_roots) {
    CHECK_KEEPS_ALIVE(&initialised);
    CHECK_KEEPS_ALIVE(&slot);
}

TEST(a_librarys_data_and_bss_are_roots) {
    CHECK_KEEPS_ALIVE(library_slot(true));
    CHECK_KEEPS_ALIVE(library_slot(false));
}

TEST(the_stack_is_a_root) {
    void *local;
    CHECK_KEEPS_ALIVE(&local);
}

static NOINLINE void check_from_deep_frames(void **outer, int depth) {
    char frame[4096];
    if (depth == 0)
        CHECK_KEEPS_ALIVE(outer);
    else
        check_from_deep_frames(outer, depth - 1);
    KEEP(frame);
}

TEST(a_frame_megabytes_up_the_stack_is_a_root) {
    void *local;
    check_from_deep_frames(&local, 500);
}

static NOINLINE witness *plant_in_a_deep_frame(void) {
    void *frame[32 * KB];
    return plant(&frame[0], 32);
}

TEST(a_frame_that_has_returned_is_not_a_root) {
    CHECK(is_reclaimed(plant_in_a_deep_frame()));
}

/* Each defines hold_in_NAME(hidden, function), which calls function with the pointer in that register alone. */
#ifdef __x86_64__
#define FOR_SAVED_REGISTERS(each) each(rbx) each(rbp) each(r12) each(r13) each(r14) each(r15)
#define HOLD(name) "push %" name "; mov %rdi, %" name "; not %" name "; call *%rsi; pop %" name "; ret"
#else
#define FOR_SAVED_REGISTERS(each) each(ebx) each(ebp) each(esi) each(edi)
#define HOLD(name)                                                                                                     \
    "push %" name "; sub $8, %esp; mov 16(%esp), %" name "; not %" name "; call *20(%esp);"                            \
    "add $8, %esp; pop %" name "; ret"
#endif
#define DEFINE_HOLDER(name)                                                                                            \
    void hold_in_##name(uintptr_t hidden, void (*function)(void));                                                     \
    __asm__(".pushsection .text; hold_in_" #name ": " HOLD(#name) "; .popsection");
FOR_SAVED_REGISTERS(DEFINE_HOLDER)

static void check_register(void (*hold)(uintptr_t, void (*)(void))) {
    witness *object = plant(&slot, 32);
    slot = NULL;
    hold(hidden_address_of(object), GC_collect);
    CHECK(is_intact(object));
    CHECK(is_reclaimed(object));
}

TEST(every_callee_saved_register_is_a_root) {
#define CHECK_REGISTER(name) check_register(hold_in_##name);
    FOR_SAVED_REGISTERS(CHECK_REGISTER)
}

TEST(a_pointer_into_an_object_or_one_past_it_keeps_it) {
    for (size_t i = 0; i < COUNT(sizes); i++) {
        size_t offsets[] = {sizes[i] / 2, sizes[i] - 1, sizes[i]};
        for (size_t j = 0; j < COUNT(offsets); j++) {
            witness *object = plant_inside(&slot, sizes[i], offsets[j]);
            CHECK(survives(object));
            slot = NULL;
            CHECK(is_reclaimed(object));
        }
    }
}

TEST(an_interior_pointer_counts_on_the_stack_and_in_an_object) {
    void *local, **holder = GC_malloc(sizeof *holder);
    CHECK(survives(plant_inside(&local, 100, 100)));
    CHECK(survives(plant_inside(holder, 100, 100)));
    CHECK(survives(plant_inside(holder, MB, MB - 5)));
    KEEP(&local);
    KEEP(holder);
}

TEST(every_byte_that_size_reports_is_scanned) {
    for (size_t i = 0; i < COUNT(sizes); i++) {
        void **holder = GC_malloc(sizes[i]);
        CHECK_KEEPS_ALIVE(&holder[0]);
        CHECK_KEEPS_ALIVE(&holder[GC_size(holder) / sizeof *holder - 1]);
        KEEP(holder);
    }
}

TEST(an_atomic_object_is_kept_but_not_scanned) {
    for (size_t size = 16; size < MB; size *= 64) {
        slot = memset(GC_malloc_atomic(size), 1, size);
        CHECK(is_reclaimed(plant(slot, 32)));
        CHECK(survives(watch(&slot, size)));
    }
}

static NOINLINE void *unreferenced_uncollectable(size_t size, witness **child) {
    void *holder = GC_realloc(GC_malloc_uncollectable(8), size);
    *child = plant(holder, 32);
    return (void *)hide(holder);
}

static NOINLINE void free_hidden(void *hidden) {
    GC_free(reveal((uintptr_t)hidden));
}

TEST(an_uncollectable_object_is_a_root_until_it_is_freed) {
    for (size_t size = 8; size < MB; size *= 64) {
        witness *child;
        void *hidden = unreferenced_uncollectable(size, &child);
        CHECK(survives(child));
        CHECK(survives(child));
        free_hidden(hidden);
        CHECK(is_reclaimed(child));
    }
}

TEST(memory_from_malloc_is_not_scanned) {
    CHECK(is_reclaimed(plant(malloc(sizeof(void *)), 32)));
}

static NOINLINE void make_cycle(void) {
    void **first = GC_malloc(16), **second = GC_malloc(30000);
    *first = second;
    *second = first;
    slot = first;
}

TEST(a_cycle_dies_with_its_last_outside_pointer) {
    make_cycle();
    witness *first = watch(&slot, 16);
    CHECK(survives(first));
    slot = NULL;
    CHECK(is_reclaimed(first));
}

static NOINLINE witness *plant_in_a_dead_cell(void) {
    void **dead = GC_malloc(64);
    slot = GC_malloc(64);
    return plant(&dead[3], 32);
}

TEST(a_dead_neighbour_of_a_live_cell_keeps_nothing) {
    CHECK(is_reclaimed(plant_in_a_dead_cell()));
}

TEST(an_added_range_is_a_root_until_it_is_removed) {
    void **range = map_pages(4096);
    GC_add_roots(range + 1, range + 9);
    CHECK_KEEPS_ALIVE(&range[1]);
    CHECK_KEEPS_ALIVE(&range[8]);
    CHECK(is_reclaimed(plant(&range[0], 32)));
    CHECK(is_reclaimed(plant(&range[9], 200)));
    witness *object = plant(&range[4], 500);
    GC_remove_roots(range + 1, range + 9);
    CHECK(is_reclaimed(object));
}

TEST(only_the_whole_words_of_an_unaligned_range_are_read) {
    void **range = map_pages(4096);
    GC_add_roots((char *)range + 1, (char *)range + 4095);
    GC_add_roots(range + 5, range + 5);
    CHECK_KEEPS_ALIVE(&range[1]);
    CHECK(is_reclaimed(plant(&range[0], 32)));
}

TEST(there_is_no_limit_on_the_number_of_ranges) {
    enum { RANGES = 20000 };
    void **words = map_pages(2 * RANGES * sizeof *words);
    for (size_t i = 0; i < RANGES; i++)
        GC_add_roots(&words[2 * i], &words[2 * i + 1]);
    witness *first = plant(&words[0], 32), *last = plant(&words[2 * RANGES - 2], 32);
    CHECK(survives(first) && survives(last));
    GC_remove_roots(words, words + RANGES);
    CHECK(is_reclaimed(first) && survives(last));
}

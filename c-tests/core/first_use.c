/* GC_init is optional: whichever function is called first starts the collector. */
#include "test.h"

static void *slot;

static void ignore(void *object, void *data) {
    (void)object, (void)data;
}

#define AS_FIRST_CALL(call)                                                                                            \
    do {                                                                                                               \
        pid_t child = fork();                                                                                          \
        if (child == 0) {                                                                                              \
            call;                                                                                                      \
            CHECK_KEEPS_ALIVE(&slot);                                                                                  \
            _exit(0);                                                                                                  \
        }                                                                                                              \
        if (wait_for_child(child) != 0)                                                                                \
            FAIL("%s as the first call", #call);                                                                       \
    } while (0)

TEST(any_allocation_may_come_first) {
    AS_FIRST_CALL(CHECK(GC_malloc(1)));
    AS_FIRST_CALL(CHECK(GC_malloc(MB)));
    AS_FIRST_CALL(CHECK(GC_malloc_atomic(1)));
    AS_FIRST_CALL(CHECK(GC_malloc_uncollectable(1)));
    AS_FIRST_CALL(CHECK(GC_realloc(NULL, 1)));
    AS_FIRST_CALL(CHECK(GC_memalign(64, 1)));
    AS_FIRST_CALL(CHECK(GC_strdup("a")));
    AS_FIRST_CALL(CHECK(GC_strndup("a", 1)));
}

TEST(any_other_call_may_come_first) {
    AS_FIRST_CALL(GC_free(NULL));
    AS_FIRST_CALL(CHECK_EQ(GC_base(&slot), NULL));
    AS_FIRST_CALL(CHECK_EQ(GC_size(&slot), 0));
    AS_FIRST_CALL(GC_collect());
    AS_FIRST_CALL(GC_gcollect());
    AS_FIRST_CALL((GC_disable(), GC_enable()));
    AS_FIRST_CALL(GC_add_roots(&slot, &slot + 1));
    AS_FIRST_CALL(GC_remove_roots(&slot, &slot + 1));
    AS_FIRST_CALL(GC_set_max_heap_size(64 * MB));
    AS_FIRST_CALL(CHECK_EQ(statistics().live_bytes, 0));
    AS_FIRST_CALL(CHECK_EQ(GC_invoke_finalizers(), 0));
    AS_FIRST_CALL(GC_register_finalizer(&slot, ignore, NULL, NULL, NULL));
    AS_FIRST_CALL(CHECK_EQ(GC_unregister_disappearing_link(&slot), 0));
}

TEST(starting_again_changes_nothing) {
    witness *object = plant(&slot, 32);
    GC_init();
    GC_init();
    CHECK(survives(object));
}

static NOINLINE void start_deep_in_the_stack(void) {
    char frame[256 * KB];
    GC_init();
    KEEP(frame);
}

TEST(frames_above_the_first_call_are_roots) {
    void *local;
    start_deep_in_the_stack();
    CHECK_KEEPS_ALIVE(&local);
}

static witness *planted_early;

__attribute__((constructor)) static void allocate_before_main(void) {
    if (getenv("ALLOCATE_EARLY"))
        planted_early = plant(&slot, 32);
}

__attribute__((destructor)) static void collect_after_main(void) {
    if (planted_early)
        CHECK(survives(planted_early));
}

//@ env = { ALLOCATE_EARLY = "1" }
TEST(constructors_and_destructors_may_use_the_collector) {
    CHECK(survives(planted_early));
}

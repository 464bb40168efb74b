/* Roots that only glibc's private structures lead to. */
#define GC_THREADS
#include "test.h"

#include <dlfcn.h>
#include <sys/syscall.h>

//@ libraries = ["slots", "large_static", "dynamic_slot"]

static void **(*find_slot(void *library, const char *name))(void) {
    return find_symbol(library, name);
}

static void *check_slots_of(void *library) {
    CHECK_KEEPS_ALIVE(find_slot(library, "global_slot")());
    CHECK_KEEPS_ALIVE(find_slot(library, "static_slot")());
    return NULL;
}

static void *open_apart(const char *name) {
    void *library = dlmopen(LM_ID_NEWLM, name, RTLD_NOW);
    if (!library)
        FAIL("%s", dlerror());
    return library;
}

TEST(the_variables_of_libraries_in_other_namespaces_are_roots) {
    void *first = open_apart("libslots.so"), *second = open_apart("libslots.so");
    check_slots_of(first);
    join_foreign_thread(start_foreign_thread(check_slots_of, second));
    witness *object = plant(find_slot(first, "global_slot")(), 32);
    CHECK_EQ(dlclose(first), 0);
    CHECK(is_reclaimed(object));
    check_slots_of(second);
    CHECK_KEEPS_ALIVE(find_slot(open_apart("libdynamic_slot.so"), "thread_slot")());
}

//@ env = { GLIBC_TUNABLES = "glibc.rtld.optional_static_tls=65536" }
TEST(static_variables_beyond_a_large_hole_are_roots) {
    void *large = dlopen("liblarge_static.so", RTLD_NOW);
    if (!large)
        SKIP("this glibc cannot set aside more static TLS");
    void *small = open_library("libslots.so");
    CHECK_EQ(dlclose(large), 0);
    CHECK_KEEPS_ALIVE(find_slot(small, "static_slot")());
}

static witness *result;
static pid_t returning_thread;

static void *give_a_result(void *unused) {
    (void)unused;
    void *object;
    result = plant(&object, 32);
    returning_thread = gettid();
    reach_stage(1);
    await_stage(2);
    return object;
}

#undef pthread_detach

TEST(the_result_of_a_thread_detached_behind_our_back_dies) {
    for (int detaches_early = 0; detaches_early < 2; detaches_early++) {
        reach_stage(0);
        pthread_t thread = start_foreign_thread(give_a_result, NULL);
        await_stage(1);
        if (detaches_early)
            CHECK_EQ(pthread_detach(thread), 0);
        reach_stage(2);
        while (syscall(SYS_tgkill, getpid(), returning_thread, 0) == 0)
            sched_yield();
        if (!detaches_early) {
            CHECK(survives(result));
            CHECK_EQ(pthread_detach(thread), 0);
        }
        CHECK(is_reclaimed(result));
    }
}

/* The collector knows a descriptor by its pointer to the first block of keys, which glibc itself does not need. */
static void disguise_the_descriptor(void) {
    enum { BLOCK_WORDS = 64 };
    void **word = (void **)pthread_self();
    while (*word != word - BLOCK_WORDS)
        word++;
    *word = map_pages(BLOCK_WORDS * sizeof *word);
}

//@ stderr = ["^gleaner: this C library's thread descriptors are not understood"]
//@ stderr_lines = 1
TEST(on_an_unknown_libc_keys_stay_roots_and_the_user_is_told) {
    static void *value;
    pthread_key_t key;
    disguise_the_descriptor();
    CHECK_EQ(pthread_key_create(&key, NULL), 0);
    witness *object = plant(&value, 32);
    CHECK_EQ(pthread_setspecific(key, value), 0);
    value = NULL;
    CHECK(survives(object));
    CHECK_EQ(pthread_setspecific(key, NULL), 0);
    CHECK(is_reclaimed(object));
}

/* Libraries' data is a root while they come and go. */
#include "test.h"

#include <dlfcn.h>
#include <link.h>

//@ libraries = ["locals", "constructor"]
//@ stress = 50

static bool is_done;

static void **slot_in(void *library) {
    void **(*global_slot)(void) = find_symbol(library, "global_slot");
    return global_slot();
}

TEST(a_librarys_data_is_a_root_from_loading_to_unloading) {
    collect();
    void *library = open_library("liblocals.so");
    witness *object = plant(slot_in(library), 32);
    CHECK(survives(object));
    CHECK_EQ(dlclose(library), 0);
    CHECK(is_reclaimed(object));
}

static void *collect_until_done(void *unused) {
    while (!__atomic_load_n(&is_done, __ATOMIC_RELAXED)) {
        GC_collect();
        usleep(20);
    }
    return unused;
}

static void while_others_collect(void *(*first)(void *), void *(*second)(void *)) {
    pthread_t collector = start_foreign_thread(collect_until_done, NULL), other = start_foreign_thread(second, NULL);
    first(NULL);
    join_foreign_thread(other);
    __atomic_store_n(&is_done, true, __ATOMIC_RELAXED);
    join_foreign_thread(collector);
}

static void *load_hold_and_unload(void *unused) {
    for (int round = 0; round < 30; round++) {
        void *library = open_library("liblocals.so");
        CHECK(survives(plant(slot_in(library), 32)));
        CHECK_EQ(dlclose(library), 0);
    }
    return unused;
}

static void *load_a_library_that_collects(void *unused) {
    for (int round = 0; round < 30; round++) {
        void *library = open_library("libconstructor.so");
        const char *(*greeting)(void) = find_symbol(library, "library_greeting");
        CHECK_EQ(strcmp(greeting(), "hello"), 0);
        CHECK_EQ(dlclose(library), 0);
    }
    return unused;
}

//@ heavy = true
//@ modes = ["plain", "verify", "incremental"]
TEST(threads_may_load_and_unload_libraries_during_collections) {
    while_others_collect(load_hold_and_unload, load_a_library_that_collects);
}

static int allocate_in_callback(struct dl_phdr_info *library, size_t size, void *names) {
    (void)size;
    *(char **)names = GC_strdup(library->dlpi_name);
    CHECK(GC_malloc(100 * KB) != NULL);
    return 0;
}

static void *allocate_under_the_loaders_lock(void *unused) {
    for (int round = 0; round < 30; round++) {
        char *name = NULL;
        dl_iterate_phdr(allocate_in_callback, &name);
        CHECK(name != NULL);
    }
    return unused;
}

//@ heavy = true
//@ timeout = 20
TEST(a_thread_may_allocate_while_it_holds_the_loaders_lock) {
    while_others_collect(allocate_under_the_loaders_lock, load_hold_and_unload);
}

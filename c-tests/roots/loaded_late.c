/* The collector itself may arrive through dlopen, as a plug-in's dependency does. */
#include "test.h"

#include <dlfcn.h>

//@ link = ["none"]

static void *(*allocate)(size_t);
static void (*run_collection)(void);
static int (*register_link)(void **, const void *);

static NOINLINE void plant_with_link(void **slot, void **link) {
    *slot = *link = allocate(32);
    CHECK_EQ(register_link(link, *slot), GC_SUCCESS);
}

static void *check_stack_and_thread_local(void *unused) {
    static __thread void *per_thread;
    void *local, **links = map_pages(2 * sizeof *links);
    await_stage(1);
    plant_with_link(&local, &links[0]);
    plant_with_link(&per_thread, &links[1]);
    scrub();
    run_collection();
    CHECK(links[0] && links[1]);
    local = per_thread = NULL;
    KEEP(&local);
    scrub();
    run_collection();
    CHECK(!links[0] && !links[1]);
    return unused;
}

TEST(threads_older_than_the_library_can_use_it) {
    pthread_t older = start_foreign_thread(check_stack_and_thread_local, NULL);
    void *library = open_library("libgleaner.so.1");
    allocate = find_symbol(library, "GC_malloc");
    run_collection = find_symbol(library, "GC_collect");
    register_link = find_symbol(library, "GC_general_register_disappearing_link");
    reach_stage(1);
    join_foreign_thread(older);
    check_stack_and_thread_local(NULL);
    CHECK_EQ(dlclose(library), 0);
}

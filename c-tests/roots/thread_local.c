/* Thread-local variables and pthread_setspecific slots are roots. */
#include "test.h"

#include <dlfcn.h>

//@ libraries = ["locals", "initial_exec"]

static __thread void *zeroed;
static __thread void *initialised = (void *)1;
static void **(*thread_slot)(void);

/* Checks the slot when its own thread collects, and when that thread is stopped. */
static void check_slot(void **slot) {
    CHECK_KEEPS_ALIVE(slot);
    CHECK_KEPT_WHILE_STOPPED(slot);
}

static void on_another_thread(void *(*body)(void *)) {
    GC_init();
    join_foreign_thread(start_foreign_thread(body, NULL));
}

static void *check_the_programs_variables(void *unused) {
    check_slot(&zeroed);
    check_slot(&initialised);
    return unused;
}

TEST(the_main_threads_variables_are_roots) {
    check_the_programs_variables(NULL);
}

TEST(another_threads_variables_are_roots) {
    on_another_thread(check_the_programs_variables);
}

static void *check_the_librarys_variable(void *unused) {
    CHECK_KEEPS_ALIVE(thread_slot());
    witness *object = plant(thread_slot(), 32);
    CHECK(survives_elsewhere(object));
    return unused;
}

static void *load(const char *name) {
    void *library = open_library(name);
    thread_slot = find_symbol(library, "thread_slot");
    return library;
}

TEST(a_loaded_librarys_variables_are_roots) {
    load("liblocals.so");
    check_the_librarys_variable(NULL);
    on_another_thread(check_the_librarys_variable);
}

TEST(a_loaded_librarys_initial_exec_variables_are_roots) {
    load("libinitial_exec.so");
    check_the_librarys_variable(NULL);
    on_another_thread(check_the_librarys_variable);
}

static void *use_a_library_loaded_later(void *unused) {
    check_the_programs_variables(NULL);
    reach_stage(1);
    await_stage(2);
    return check_the_librarys_variable(unused);
}

TEST(a_library_may_be_loaded_after_the_thread_became_known) {
    pthread_t thread = start_foreign_thread(use_a_library_loaded_later, NULL);
    await_stage(1);
    load("liblocals.so");
    collect();
    reach_stage(2);
    join_foreign_thread(thread);
}

TEST(a_library_may_be_unloaded_and_another_take_its_place) {
    for (int round = 0; round < 4; round++) {
        void *library = load(round % 2 ? "liblocals.so" : "libinitial_exec.so");
        collect();
        check_the_librarys_variable(NULL);
        CHECK_EQ(dlclose(library), 0);
        check_slot(&zeroed);
    }
}

static witness *left_behind;

static void *plant_and_end(void *unused) {
    left_behind = plant(&zeroed, 32);
    return unused;
}

TEST(the_variables_of_a_thread_that_ended_are_not_roots) {
    on_another_thread(plant_and_end);
    CHECK(is_reclaimed(left_behind));
}

static pthread_key_t keys[200];

static NOINLINE witness *plant_under_key(pthread_key_t key) {
    static void *value;
    witness *object = plant(&value, 32);
    CHECK_EQ(pthread_setspecific(key, value), 0);
    value = NULL;
    return object;
}

static void *check_keys(void *unused) {
    size_t chosen[] = {0, 25, 33, COUNT(keys) - 1};
    for (size_t i = 0; i < COUNT(chosen); i++) {
        witness *object = plant_under_key(keys[chosen[i]]);
        CHECK(survives(object));
        CHECK(survives_elsewhere(object));
        pthread_setspecific(keys[chosen[i]], NULL);
        CHECK(is_reclaimed(object));
    }
    return unused;
}

static void create_keys(void) {
    for (size_t i = 0; i < COUNT(keys); i++)
        CHECK_EQ(pthread_key_create(&keys[i], NULL), 0);
}

TEST(the_main_threads_keys_are_roots_also_past_the_first_32) {
    create_keys();
    check_keys(NULL);
}

TEST(another_threads_keys_are_roots_also_past_the_first_32) {
    create_keys();
    on_another_thread(check_keys);
}

//@ flags = ["-static"]
//@ link = ["static"]
TEST(keys_are_roots_in_a_fully_static_program) {
    create_keys();
    check_keys(NULL);
    on_another_thread(check_keys);
}

static witness *held_while_blocking[2];

static void *let_others_collect(void *unused) {
    reach_stage(1);
    await_stage(2);
    return unused;
}

static void *block_with_a_variable_and_a_key(void *unused) {
    held_while_blocking[0] = plant(thread_slot(), 32);
    held_while_blocking[1] = plant_under_key(keys[100]);
    scrub();
    return GC_do_blocking(let_others_collect, unused);
}

TEST(a_blocking_threads_variables_and_keys_are_roots) {
    create_keys();
    load("liblocals.so");
    pthread_t thread = start_foreign_thread(block_with_a_variable_and_a_key, NULL);
    await_stage(1);
    CHECK(survives(held_while_blocking[0]) && survives(held_while_blocking[1]));
    reach_stage(2);
    join_foreign_thread(thread);
}

/* A destroy that leaves by longjmp, by an exception or by ending its thread, and ones that only seem to. */
#define GC_THREADS
#include "test.h"

#include <csetjmp>
#include <initializer_list>
#include <sys/mman.h>
#include <ucontext.h>

namespace {

enum { OBJECTS = 100 };

std::jmp_buf handler;
size_t destroyed;

/* The next destroy calls this, once. */
void (*interruption)();

void destroy(void *object) {
    CHECK_EQ((*static_cast<int *>(object))++, 0);
    destroyed++;
    if (auto interrupt = interruption) {
        interruption = nullptr;
        interrupt();
    }
}

const GC_type type = {"thing", nullptr, destroy};

void jump() {
    std::longjmp(handler, 1);
}

void raise_error() {
    throw 1;
}

void make_garbage() {
    GC_set_exact_roots(1);
    GC_disable();
    for (int i = 0; i < OBJECTS; i++)
        GC_new(&type, 16);
    GC_enable();
}

void release_one() {
    GC_decref(GC_rc_new(&type, 16));
}

void free_one() {
    GC_free(GC_new(&type, 16));
}

/* Leaves the stack that it skips as it was. */
NOINLINE void far_below(void (*body)()) {
    char gap[64 * KB];
    KEEP(gap);
    body();
    KEEP(gap);
}

void escape_from(void (*body)(), void (*leave)()) {
    interruption = leave;
    try {
        if (!setjmp(handler)) {
            body();
            FAIL("the destroy returned");
        }
    } catch (int) {
    }
}

void check_that_the_rest_are_destroyed() {
    CHECK_EQ(destroyed, 1);
    GC_collect();
    CHECK_EQ(destroyed, OBJECTS);
    release_one();
    CHECK_EQ(destroyed, OBJECTS + 1);
    GC_collect();
    CHECK_EQ(statistics().live_objects, 0);
}

void check_escapes_from_releases(void (*leave)()) {
    GC_set_exact_roots(1);
    escape_from(release_one, leave);
    escape_from(free_one, leave);
    release_one();
    CHECK_EQ(destroyed, 3);
    GC_collect();
    CHECK_EQ(destroyed, 3);
    CHECK_EQ(statistics().live_objects, 0);
}

ucontext_t outside, inside;

void prepare_coroutine(void *stack, size_t size, void (*body)()) {
    getcontext(&inside);
    inside.uc_stack.ss_sp = stack;
    inside.uc_stack.ss_size = size;
    inside.uc_link = &outside;
    makecontext(&inside, body, 0);
}

void run_coroutine() {
    swapcontext(&outside, &inside);
}

/* For a destroy that is still running: all of this has to wait for it. */
void release_many_and_collect() {
    for (int i = 0; i < 300; i++)
        release_one();
    GC_collect();
    CHECK_EQ(destroyed, 1);
}

} // namespace

TEST(longjmp_out_of_a_collection_leaves_the_rest_to_the_next) {
    make_garbage();
    escape_from(GC_collect, jump);
    check_that_the_rest_are_destroyed();
}

TEST(an_exception_out_of_a_collection_leaves_the_rest_to_the_next) {
    make_garbage();
    escape_from(GC_collect, raise_error);
    check_that_the_rest_are_destroyed();
}

TEST(releases_go_on_after_longjmp) {
    check_escapes_from_releases(jump);
}

TEST(releases_go_on_after_an_exception) {
    check_escapes_from_releases(raise_error);
}

TEST(a_release_far_above_the_abandoned_frames_recovers_at_once) {
    escape_from([] { far_below(release_one); }, jump);
    release_one();
    CHECK_EQ(destroyed, 2);
}

TEST(a_collection_far_below_the_abandoned_frames_recovers) {
    make_garbage();
    escape_from(GC_collect, jump);
    far_below(check_that_the_rest_are_destroyed);
}

TEST(a_release_far_below_the_abandoned_frames_recovers_at_once) {
    escape_from(release_one, jump);
    far_below(release_one);
    CHECK_EQ(destroyed, 2);
}

TEST(releases_catch_up_on_a_thread_whose_destructors_often_release) {
    interruption = release_many_and_collect;
    release_one();
    destroyed = 0;
    GC_disable();
    escape_from(release_one, jump);
    far_below([] {
        for (int i = 0; i < OBJECTS; i++)
            release_one();
    });
    CHECK_EQ(destroyed, OBJECTS + 1);
}

TEST(every_destroy_may_escape) {
    make_garbage();
    for (size_t i = 1; i <= OBJECTS; i++) {
        escape_from(GC_collect, jump);
        CHECK_EQ(destroyed, i);
    }
}

TEST(a_stack_that_is_unmapped_under_a_destroy_stops_no_others) {
    void *stack = map_pages(256 * KB);
    make_garbage();
    interruption = [] { setcontext(&outside); };
    prepare_coroutine(stack, 256 * KB, GC_collect);
    run_coroutine();
    CHECK_EQ(munmap(stack, 256 * KB), 0);
    check_that_the_rest_are_destroyed();
}

TEST(a_thread_destroys_the_rest_when_it_ends) {
    void *(*const bodies[])(void *) = {
        [](void *result) {
            make_garbage();
            escape_from(GC_collect, jump);
            return result;
        },
        [](void *result) {
            make_garbage();
            interruption = [] { pthread_exit(nullptr); };
            GC_collect();
            return result;
        },
    };
    for (auto body : bodies) {
        pthread_t thread;
        destroyed = 0;
        CHECK_EQ(pthread_create(&thread, nullptr, body, nullptr), 0);
        CHECK_EQ(pthread_join(thread, nullptr), 0);
        CHECK_EQ(destroyed, OBJECTS);
    }
}

TEST(a_destroy_that_releases_many_is_not_taken_for_abandoned) {
    interruption = release_many_and_collect;
    release_one();
    CHECK_EQ(destroyed, 301);
}

TEST(a_destroy_that_visits_a_coroutine_is_not_taken_for_abandoned) {
    char local_stack[128 * KB];
    for (void *stack : {static_cast<void *>(local_stack), map_pages(sizeof local_stack)}) {
        destroyed = 0;
        prepare_coroutine(stack, sizeof local_stack, release_many_and_collect);
        interruption = run_coroutine;
        release_one();
        CHECK_EQ(destroyed, 301);
    }
}

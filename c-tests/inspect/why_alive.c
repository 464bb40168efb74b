/* GC_why_alive: which root it names, and which path. */
//@ libraries = ["holder"]
//@ stress = 50
#define GC_THREADS
#include "test.h"

#include <fcntl.h>
#include <sys/syscall.h>
#include <ucontext.h>

static void *volatile registry[4];
static void *volatile other_global;
static __thread void *volatile per_thread;

/* The object in question. */
static uintptr_t goal;
/* What the last question printed. */
static const char *answer;

/* Leaves no copy of the pointer among the caller's frames, so that any root which is named is real. */
static NOINLINE int ask_on(int descriptor) {
    return GC_why_alive((void *)~goal, descriptor);
}

static NOINLINE int ask(void) {
    int file = open("answer", O_WRONLY | O_CREAT | O_TRUNC, 0600);
    int result = ask_on(file), error = errno;
    close(file);
    answer = read_text("answer");
    errno = error;
    return result;
}

static NOINLINE void aim_at(const volatile void *slot) {
    goal = ~*(const volatile uintptr_t *)slot;
}

/* Makes *slot the only way to a new goal, through this many objects that point on from their second word. */
static NOINLINE void build_chain(volatile void *slot, size_t links) {
    void *next = GC_malloc_atomic(200);
    goal = ~(uintptr_t)next;
    while (links--) {
        void **link = GC_malloc(3 * sizeof *link);
        link[1] = next;
        next = link;
    }
    *(void *volatile *)slot = next;
}

#define CHAIN(slot, links) (build_chain(slot, links), scrub())

#define CHECK_SAYS(...)                                                                                                \
    do {                                                                                                               \
        char expected[200];                                                                                            \
        snprintf(expected, sizeof expected, __VA_ARGS__);                                                              \
        CHECK_CONTAINS(answer, expected);                                                                              \
    } while (0)

static size_t objects_shown(void) {
    return count_matches(answer, " -> ");
}

TEST(a_static_global_is_named_with_each_object_and_offset) {
    CHAIN(&registry[2], 2);
    CHECK_EQ(ask(), 0);
    CHECK_SAYS("is kept by static data: registry+%zu in /", 2 * sizeof(void *));
    CHECK_SAYS("-> %p, normal (%zu bytes), at offset %zu\n", registry[2], GC_size(registry[2]), sizeof(void *));
    CHECK_SAYS("-> %p, atomic (%zu bytes)\n", (void *)~goal, GC_size((void *)~goal));
    CHECK_EQ(objects_shown(), 3);
}

TEST(a_static_of_a_loaded_library_is_named) {
    void **(*slot)(void) = find_symbol(open_library("libholder.so"), "library_slot");
    CHAIN(slot(), 0);
    CHECK_EQ(ask(), 0);
    CHECK_SAYS("static data: held_by_library in /");
    CHECK_SAYS("/libholder.so\n");
}

TEST(a_pointer_into_an_object_stands_for_it) {
    CHAIN(&other_global, 0);
    goal -= 77;
    CHECK_EQ(ask(), 0);
    CHECK_SAYS("gleaner: %p, atomic (%zu bytes), is kept by static data", other_global, GC_size(other_global));
}

static pid_t holder;

/* Holds the goal in the slot that `find` gives, or else on its stack. */
static void *hold(void *find) {
    void *volatile local;
    holder = syscall(SYS_gettid);
    pthread_setname_np(pthread_self(), "holder");
    CHAIN(find ? ((void **(*)(void))find)() : (void **)&local, 1);
    reach_stage(1);
    await_stage(2);
    KEEP(&local);
    return NULL;
}

static void ask_while_held(void *find) {
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, hold, find), 0);
    await_stage(1);
    CHECK_EQ(ask(), 0);
    CHECK_EQ(objects_shown(), 2);
    reach_stage(2);
    CHECK_EQ(pthread_join(thread, NULL), 0);
}

static void **own_thread_slot(void) {
    return (void **)&per_thread;
}

TEST(another_threads_stack_is_named) {
    ask_while_held(NULL);
    CHECK_SAYS("is kept by the stack of thread %d (holder) at 0x", holder);
}

TEST(another_threads_variable_is_named) {
    ask_while_held(own_thread_slot);
    CHECK_SAYS("thread-local storage of thread %d (holder): per_thread in /", holder);
}

TEST(another_threads_variable_in_a_loaded_library_is_named) {
    ask_while_held(find_symbol(open_library("libholder.so"), "library_thread_slot"));
    CHECK_SAYS("thread-local storage of thread %d (holder): held_by_library_for_thread in /", holder);
}

TEST(the_callers_own_variable_is_named) {
    CHAIN(&per_thread, 0);
    CHECK_EQ(ask(), 0);
    CHECK_SAYS("thread-local storage of thread %d (", getpid());
    CHECK_SAYS("): per_thread in /");
}

TEST(the_callers_stack_is_named_only_when_nothing_else_holds_the_object) {
    CHAIN(&other_global, 5);
    void *volatile local = (void *)~goal;
    CHECK_EQ(ask(), 0);
    CHECK_SAYS("static data: other_global in");
    CHECK_EQ(objects_shown(), 6);

    other_global = NULL;
    CHECK_EQ(ask(), 0);
    CHECK_SAYS("the stack of thread %d (", getpid());
    CHECK_EQ(objects_shown(), 1);
    KEEP(local);
}

static void ask_from_a_coroutine(void) {
    /* A copy in a dead frame, which is scanned since the whole stack is registered. */
    void **bottom = registry[0];
    bottom[0] = (void *)~goal;
    CHECK_EQ(ask(), 0);
}

TEST(a_coroutines_own_stack_also_comes_last) {
    static ucontext_t outside, inside;
    CHAIN(&other_global, 3);
    CHECK_EQ(getcontext(&inside), 0);
    inside.uc_stack = (stack_t){.ss_sp = registry[0] = map_pages(256 * KB), .ss_size = 256 * KB};
    inside.uc_link = &outside;
    CHECK_EQ(GC_register_stack(registry[0], 256 * KB), 0);
    makecontext(&inside, ask_from_a_coroutine, 0);
    CHECK_EQ(swapcontext(&outside, &inside), 0);
    CHECK_SAYS("static data: other_global in");
}

static NOINLINE void enter_chain_near_its_end(volatile void *slot, void **link, size_t skipped) {
    while (skipped--)
        link = link[1];
    *(void *volatile *)slot = link;
}

TEST(the_path_is_a_shortest_one_whichever_root_comes_first) {
    for (size_t near = 0; near < 2; near++) {
        CHAIN(&registry[1 - near], 9);
        enter_chain_near_its_end(&registry[near], registry[1 - near], 7);
        CHECK_EQ(ask(), 0);
        CHECK_EQ(objects_shown(), 3);
    }
}

TEST(a_cycle_is_no_obstacle) {
    CHAIN(&other_global, 2);
    void **first = other_global, **second = first[1];
    first[0] = second[0] = first;
    CHECK_EQ(ask(), 0);
    CHECK_EQ(objects_shown(), 3);
}

TEST(thirty_objects_are_shown_whole_and_more_are_shortened) {
    CHAIN(&other_global, 29);
    CHECK_EQ(ask(), 0);
    CHECK_EQ(objects_shown(), 30);
    CHAIN(&other_global, 30);
    CHECK_EQ(ask(), 0);
    CHECK_EQ(objects_shown(), 20);
    CHECK_SAYS("... 11 more objects\n");
}

//@ heavy = true
TEST(a_path_of_a_million_objects_shows_its_ends) {
    CHAIN(&other_global, 999999);
    CHECK_EQ(ask(), 0);
    CHECK_EQ(objects_shown(), 20);
    CHECK_SAYS("... 999980 more objects\n");
    CHECK_SAYS("-> %p, atomic (%zu bytes)\n", (void *)~goal, GC_size((void *)~goal));
}

static void trace_third_word(void *object, GC_tracer *tracer) {
    GC_trace(tracer, ((void **)object)[2]);
}

TEST(a_typed_object_shows_its_name_on_one_line_and_only_reported_pointers_count) {
    static const GC_type odd = {"a \"b\"\nc\xff", trace_third_word, NULL};
    void **typed = other_global = GC_new(&odd, 4 * sizeof *typed);
    CHAIN(&typed[2], 0);
    CHECK_EQ(ask(), 0);
    CHECK_SAYS(", a \"b\"\\nc\\xff (");
    CHECK_SAYS("at offset %zu\n", 2 * sizeof *typed);
    CHAIN(&typed[1], 0);
    CHECK_EQ(ask(), 1);
}

TEST(an_uncollectable_object_is_its_own_root) {
    void *(*const allocators[])(size_t) = {GC_malloc_uncollectable, GC_malloc_atomic_uncollectable};
    for (size_t i = 0; i < COUNT(allocators); i++) {
        goal = ~(uintptr_t)allocators[i](40);
        CHECK_EQ(ask(), 0);
        CHECK_SAYS("is kept by an uncollectable object\n");
    }
}

TEST(a_count_is_a_root) {
    static const GC_type counted = {"Counted", NULL, NULL};
    goal = ~(uintptr_t)GC_rc_new(&counted, 8);
    CHECK_EQ(ask(), 0);
    CHECK_SAYS("is kept by a reference count\n");
}

static NOINLINE void pair_up(void) {
    static const GC_type key = {"Key", NULL, NULL};
    registry[0] = GC_new(&key, 16);
    registry[1] = GC_ephemeron_new(registry[0], other_global);
    other_global = NULL;
}

TEST(an_ephemeron_holds_its_value_while_its_key_is_reachable) {
    CHAIN(&other_global, 0);
    pair_up();
    scrub();
    CHECK_EQ(ask(), 0);
    CHECK_SAYS(", ephemeron (");
    registry[0] = NULL;
    CHECK_EQ(ask(), 1);
}

TEST(an_ephemeron_whose_key_was_freed_holds_nothing) {
    CHAIN(&other_global, 0);
    pair_up();
    GC_free(registry[0]);
    scrub();
    CHECK_EQ(ask(), 1);
}

TEST(with_exact_roots_neither_globals_nor_registers_count) {
    CHAIN(&other_global, 0);
    void *object = other_global;
    GC_set_exact_roots(1);
    CHECK_EQ(GC_why_alive(object, open("/dev/null", O_WRONLY)), 1);
    KEEP(object);
    GC_add_roots((void *)&other_global, (void *)(&other_global + 1));
    CHECK_EQ(ask(), 0);
    CHECK_SAYS("a registered range: other_global in");
}

TEST(a_dead_object_is_called_unreachable_and_asking_neither_frees_nor_keeps_it) {
    witness *object = plant((void *)&other_global, 64);
    aim_at(&other_global);
    other_global = NULL;
    scrub();
    CHECK_EQ(ask(), 1);
    CHECK_SAYS("is unreachable");
    CHECK(is_intact(object));
    CHECK(is_reclaimed(object));
}

TEST(a_null_foreign_or_freed_pointer_is_refused) {
    void *freed = GC_malloc(24);
    GC_free(freed);
    const void *pointers[] = {NULL, &goal, &freed, malloc(8), freed, (void *)UINTPTR_MAX};
    for (size_t i = 0; i < COUNT(pointers); i++) {
        aim_at(&pointers[i]);
        CHECK_EQ(ask(), -1);
        CHECK_EQ(errno, EINVAL);
        CHECK_SAYS("is not in an allocated object\n");
    }
}

TEST(a_failed_write_is_an_error) {
    CHAIN(&other_global, 0);
    CHECK_EQ(ask_on(-1), -1);
    CHECK_EQ(errno, EBADF);
    CHECK_EQ(ask_on(open("/dev/full", O_WRONLY)), -1);
    CHECK_EQ(errno, ENOSPC);
}

static int ends[2];

/* Reads nothing until the world has been stopped and started, so the answer finds the pipe full. */
static void *empty_the_pipe(void *pauses) {
    char bytes[4096];
    while (statistics().pauses == (uintptr_t)pauses)
        usleep(100);
    while (read(ends[0], bytes, sizeof bytes) > 0) {
    }
    return NULL;
}

//@ timeout = 10
//@ modes = ["plain"]
TEST(the_answer_may_go_to_a_full_pipe_that_another_thread_reads) {
    static const char page[4096];
    pthread_t reader;
    CHAIN(&other_global, 0);
    CHECK_EQ(pipe(ends), 0);
    for (int room = fcntl(ends[1], F_GETPIPE_SZ); room > 0; room -= sizeof page)
        CHECK_EQ(write(ends[1], page, sizeof page), sizeof page);
    CHECK_EQ(pthread_create(&reader, NULL, empty_the_pipe, (void *)(uintptr_t)statistics().pauses), 0);
    CHECK_EQ(ask_on(ends[1]), 0);
    close(ends[1]);
    CHECK_EQ(pthread_join(reader, NULL), 0);
}

static void *ask_under_the_lock(void *unused) {
    CHECK_EQ(ask(), -1);
    CHECK_EQ(errno, EAGAIN);
    return unused;
}

TEST(under_the_allocation_lock_it_fails_and_does_not_hang) {
    CHAIN(&other_global, 0);
    GC_call_with_alloc_lock(ask_under_the_lock, NULL);
}

/* The child of a fork can use the collector, whatever the other threads were doing. */
#define GC_THREADS
#include "test.h"

#include <signal.h>
#include <sys/wait.h>

//@ stress = 500

static void *inherited;
static bool is_done;

static void *use_the_heap(void *unused) {
    void *local;
    CHECK_KEEPS_ALIVE(&local);
    return unused;
}

static void act_as_child(void) {
    pthread_t thread;
    void *local;
    use_the_heap(NULL);
    CHECK_EQ(pthread_create(&thread, NULL, use_the_heap, NULL), 0);
    CHECK_EQ(pthread_join(thread, NULL), 0);
    CHECK_KEPT_WHILE_STOPPED(&local);
    check_list(inherited, 100);
}

static void *keep_busy(void *collects) {
    while (!__atomic_load_n(&is_done, __ATOMIC_RELAXED)) {
        check_list(make_list(100), 100);
        GC_free(GC_malloc(50000));
        if (collects)
            GC_collect();
        usleep(20);
    }
    return NULL;
}

static void *fork_often(void *unused) {
    for (int i = 0; i < 4; i++)
        CHECK_EQ(in_child(act_as_child), 0);
    return unused;
}

static void *allocate_then_fork_often(void *unused) {
    use_the_heap(NULL);
    return fork_often(unused);
}

static void fork_among_busy_threads(void *(*forker)(void *), bool on_main) {
    inherited = make_list(100);
    pthread_t allocator = start_foreign_thread(keep_busy, NULL), collector = start_foreign_thread(keep_busy, &is_done);
    if (on_main)
        forker(NULL);
    else
        join_foreign_thread(start_foreign_thread(forker, NULL));
    __atomic_store_n(&is_done, true, __ATOMIC_RELAXED);
    join_foreign_thread(allocator);
    join_foreign_thread(collector);
    check_list(inherited, 100);
}

TEST(the_main_thread_may_fork_while_others_allocate_and_collect) {
    fork_among_busy_threads(fork_often, true);
}

TEST(a_known_thread_may_fork_while_others_allocate_and_collect) {
    fork_among_busy_threads(allocate_then_fork_often, false);
}

TEST(an_unknown_thread_may_fork_while_others_allocate_and_collect) {
    fork_among_busy_threads(fork_often, false);
}

static witness *held_by_forker, *held_by_other;

static void *hold_an_object(void *unused) {
    void *local;
    held_by_other = plant(&local, 32);
    reach_stage(1);
    await_stage(2);
    return unused;
}

static void check_only_the_forker_is_left(void) {
    CHECK(is_reclaimed(held_by_other));
    CHECK(survives_elsewhere(held_by_forker));
}

TEST(the_child_keeps_the_forking_thread_and_forgets_the_others) {
    void *local;
    held_by_forker = plant(&local, 32);
    pthread_t other = start_foreign_thread(hold_an_object, NULL);
    await_stage(1);
    CHECK_EQ(in_child(check_only_the_forker_is_left), 0);
    CHECK(survives(held_by_other));
    reach_stage(2);
    join_foreign_thread(other);
}

static void fork_again(void) {
    act_as_child();
    CHECK_EQ(in_child(act_as_child), 0);
}

TEST(a_child_may_fork_again) {
    inherited = make_list(100);
    CHECK_EQ(in_child(fork_again), 0);
}

static volatile sig_atomic_t forks;

static void fork_in_handler(int number) {
    (void)number;
    pid_t child = fork();
    if (child == 0)
        _exit(7);
    int status;
    if (waitpid(child, &status, 0) != child || WEXITSTATUS(status) != 7)
        _exit(1);
    if (++forks < 40)
        ualarm(200, 0);
}

//@ link = ["static", "shared", "preload"]
//@ except = ["stress"]
TEST(a_signal_handler_may_fork_in_the_middle_of_an_allocation) {
    void *local;
    GC_init();
    signal(SIGALRM, fork_in_handler);
    ualarm(200, 0);
    while (forks < 40)
        GC_free(GC_malloc_atomic(50000));
    CHECK_KEEPS_ALIVE(&local);
    inherited = make_list(100);
    CHECK_EQ(in_child(act_as_child), 0);
}

static int child_status = -1;

static void fork_in_finalizer(void *object, void *data) {
    (void)object, (void)data;
    child_status = in_child(act_as_child);
}

static NOINLINE void drop_a_forking_object(void) {
    GC_register_finalizer(GC_malloc(100), fork_in_finalizer, NULL, NULL, NULL);
}

TEST(a_finalizer_may_fork) {
    inherited = make_list(100);
    drop_a_forking_object();
    collect();
    CHECK_EQ(child_status, 0);
}

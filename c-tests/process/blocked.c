/* Threads that wait, with their signals blocked, for something that a collection has. */
//@ except = ["stress"]
//@ link = ["static", "shared", "preload"]
#include "test.h"

#include <link.h>
#include <signal.h>
#include <sys/syscall.h>
#include <sys/time.h>

/* The bare call, as unwinders make it, also blocks the signal that glibc keeps open. */
static uint64_t set_mask(uint64_t mask) {
    uint64_t old;
    CHECK_EQ(syscall(SYS_rt_sigprocmask, SIG_SETMASK, &mask, &old, sizeof mask), 0);
    return old;
}

static void (*blocked_step)(void);

static void let_the_thread_go_on(GC_EventType event) {
    if (event == GC_EVENT_START) {
        GC_set_on_collection_event(NULL);
        reach_stage(2);
    }
}

static witness *held;

static void *take_the_step_during_a_collection(void *unused) {
    void *local;
    held = plant(&local, 32);
    uint64_t old = set_mask(~(uint64_t)0);
    reach_stage(1);
    await_stage(2);
    blocked_step();
    set_mask(old);
    await_stage(3);
    KEEP(&local);
    return unused;
}

static void check_collection_passes(void (*step)(void)) {
    blocked_step = step;
    pthread_t thread = start_foreign_thread(take_the_step_during_a_collection, NULL);
    await_stage(1);
    GC_word before = GC_get_gc_no();
    GC_set_on_collection_event(let_the_thread_go_on);
    CHECK(survives(held));
    CHECK_GT(GC_get_gc_no(), before);
    reach_stage(3);
    join_foreign_thread(thread);
}

static int look_at_module(struct dl_phdr_info *module, size_t size, void *data) {
    (void)module, (void)size, (void)data;
    return 0;
}

static void walk_modules(void) {
    dl_iterate_phdr(look_at_module, NULL);
}

TEST(a_thread_may_wait_for_the_loaders_lock) {
    check_collection_passes(walk_modules);
}

static void allocate(void) {
    CHECK(GC_malloc_atomic(100 * KB) != NULL);
}

TEST(a_thread_may_wait_for_the_collectors_lock) {
    check_collection_passes(allocate);
}

static void do_nothing(void) {}

static void fork_a_child(void) {
    CHECK_EQ(in_child(do_nothing), 0);
}

TEST(a_thread_may_wait_to_fork) {
    check_collection_passes(fork_a_child);
}

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static void take_the_mutex(void) {
    pthread_mutex_lock(&mutex);
    pthread_mutex_unlock(&mutex);
}

/* Only a signal ends the pause, so the mutex is released after the thread has been suspended once. */
static void *keep_the_mutex_until_signalled(void *is_ready) {
    GC_init();
    pthread_mutex_lock(&mutex);
    __atomic_store_n((bool *)is_ready, true, __ATOMIC_SEQ_CST);
    pause();
    pthread_mutex_unlock(&mutex);
    return NULL;
}

//@ heavy = true
TEST(a_thread_may_wait_for_a_lock_that_a_suspended_thread_has) {
    static bool is_ready;
    pthread_t keeper = start_foreign_thread(keep_the_mutex_until_signalled, &is_ready);
    while (!__atomic_load_n(&is_ready, __ATOMIC_SEQ_CST))
        usleep(100);
    check_collection_passes(take_the_mutex);
    join_foreign_thread(keeper);
}

static unsigned samples;

static void take_sample(int signal_number) {
    (void)signal_number;
    uint64_t old = set_mask(~(uint64_t)0);
    walk_modules();
    set_mask(old);
    __atomic_fetch_add(&samples, 1, __ATOMIC_RELAXED);
}

static void *work_until_sampled(void *unused) {
    while (__atomic_load_n(&samples, __ATOMIC_RELAXED) < 60) {
        void *list = make_list(2000);
        churn(MB, 4000);
        GC_gcollect();
        check_list(list, 2000);
    }
    return unused;
}

//@ heavy = true
TEST(a_profiler_may_unwind_in_any_thread_at_any_time) {
    pthread_t threads[4];
    GC_INIT();
    signal(SIGPROF, take_sample);
    CHECK_EQ(setitimer(ITIMER_PROF, &(struct itimerval){{0, 200}, {0, 200}}, NULL), 0);
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start_foreign_thread(work_until_sampled, NULL);
    for (size_t i = 0; i < COUNT(threads); i++)
        join_foreign_thread(threads[i]);
}

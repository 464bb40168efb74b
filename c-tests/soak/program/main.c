/* Options, the threads' comings and goings, and the final report. */
#include "soak.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { WORKERS = 8, LONGEST_LIFE = 30000, SECONDS_TO_HANG = 120 };

static uint64_t seed;
static bool is_incremental;
static __thread uint64_t random_state;
static unsigned long tallies[TALLIES];

void fail(const char *file, int line, const char *condition) {
    dprintf(STDERR_FILENO, "%s:%d: failed with seed %" PRIu64 ": %s\n", file, line, seed, condition);
    abort();
}

void seed_thread(uint64_t number) {
    random_state = seed * 1000003 + number;
}

size_t below(size_t limit) {
    random_state = random_state * 6364136223846793005u + 1442695040888963407u;
    return (random_state >> 33) % limit;
}

void count(tally what) {
    __atomic_fetch_add(&tallies[what], 1, __ATOMIC_RELAXED);
}

static void *work_briefly(void *argument) {
    check_node(argument);
    for (int i = 0; i < 500; i++)
        act();
    return new_node();
}

static void work_beside_a_thread(void) {
    pthread_t thread;
    void *result;
    alarm(SECONDS_TO_HANG);
    REQUIRE(pthread_create(&thread, NULL, work_briefly, new_node()) == 0);
    work_briefly(NULL);
    GC_collect();
    REQUIRE(pthread_join(thread, &result) == 0);
    check_node(result);
    check_graph();
}

static void await_child(pid_t child) {
    int status;
    REQUIRE(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

/* A fork that runs no handlers is for a program of one thread, as the child of a fork is. Marker threads may be busy. */
static void fork_again_without_handlers(void) {
    alarm(SECONDS_TO_HANG);
    GC_start_incremental_collection();
    for (size_t steps = below(8); steps > 0; steps--) {
        work_briefly(NULL);
        GC_collect_a_little();
    }
    pid_t child = syscall(SYS_clone, (long)SIGCHLD, 0L, 0L, 0L, 0L);
    work_beside_a_thread();
    if (child == 0)
        _exit(0);
    await_child(child);
}

static void fork_and_carry_on(bool forks_again) {
    pid_t child = fork();
    if (child == 0) {
        forks_again ? fork_again_without_handlers() : work_beside_a_thread();
        _exit(0);
    }
    await_child(child);
    count(forks_again ? RAW_FORKS : FORKS);
}

static void *work(void *argument) {
    uintptr_t number = (uintptr_t)argument;
    seed_thread(number);
    /* A foreign thread is not stopped until it has allocated, so it must do that before it touches the graph. */
    check_node(new_node());
    /* Calls fail in spells, so that the tracking of writes has time to work in between. */
    if (number % 64 < 16)
        make_unlucky();
    else if (is_incremental)
        GC_enable_incremental();
    /* There are also spells in which no collection may be made in one stop. */
    if (number % 100 == 0)
        GC_set_time_limit(number % 300 == 200 ? GC_TIME_UNLIMITED : 0);
    for (size_t life = below(LONGEST_LIFE); life > 0; life--)
        act();
    if (number % 28 < 2)
        fork_and_carry_on(number % 28 == 1);
    stop_sampling_this_thread();
    count(THREADS);
    if (below(2))
        pthread_exit(new_node());
    return new_node();
}

/* Every third worker is started behind the collector's back, so its result is not kept for it. */
#undef pthread_create

typedef struct {
    pthread_t thread;
    bool is_foreign;
} worker;

static worker start_worker(uintptr_t number) {
    worker started = {.is_foreign = number % 3 == 0};
    int error = (started.is_foreign ? pthread_create : GC_pthread_create)(&started.thread, NULL, work, (void *)number);
    REQUIRE(error == 0);
    return started;
}

static void join_worker(worker ending) {
    void *result;
    alarm(SECONDS_TO_HANG);
    REQUIRE(pthread_join(ending.thread, &result) == 0);
    if (!ending.is_foreign)
        check_node(result);
}

static void run_for(unsigned long seconds) {
    worker workers[WORKERS];
    uintptr_t started = 0;
    for (; started < WORKERS; started++)
        workers[started] = start_worker(started);
    for (time_t end = time(NULL) + seconds; time(NULL) < end; started++) {
        join_worker(workers[started % WORKERS]);
        workers[started % WORKERS] = start_worker(started);
        work_briefly(NULL);
    }
    for (int i = 0; i < WORKERS; i++)
        join_worker(workers[i]);
}

static void report(void) {
    static const char *const names[TALLIES] = {
        "nodes", "frees", "finalizers", "links cleared", "threads", "forks", "raw forks", "samples", "failed calls",
    };
    for (int what = 0; what < TALLIES; what++) {
        printf("%lu %s, ", tallies[what], names[what]);
        REQUIRE(tallies[what] > 0);
    }
    printf("%lu collections, a heap of %zu MiB: no failure\n", GC_get_gc_no(), GC_get_heap_size() >> 20);
}

static __attribute__((noreturn)) void refuse_options(void) {
    fputs("usage: soak [-t SECONDS] [-s SEED] [-m stopped|incremental|generational]\n", stderr);
    exit(2);
}

static uint64_t number_in(const char *text) {
    char *end;
    uint64_t number = strtoull(text, &end, 10);
    if (end == text || *end)
        refuse_options();
    return number;
}

int main(int argc, char **argv) {
    unsigned long seconds = 60;
    const char *mode = "stopped";
    seed = time(NULL);
    for (int option; (option = getopt(argc, argv, "t:s:m:")) != -1;) {
        if (option == 't')
            seconds = number_in(optarg);
        else if (option == 's')
            seed = number_in(optarg);
        else if (option == 'm')
            mode = optarg;
        else
            refuse_options();
    }
    is_incremental = strcmp(mode, "incremental") == 0;
    bool is_generational = strcmp(mode, "generational") == 0;
    if (!is_incremental && !is_generational && strcmp(mode, "stopped") != 0)
        refuse_options();
    if (is_generational || (is_incremental && seed % 2 == 1))
        setenv("GC_GENERATIONAL", "1", 1);
    if (is_incremental)
        GC_enable_incremental();

    seed_thread(UINT32_MAX);
    check_node(new_node());
    printf("Soaking for %lu s with seed %" PRIu64 ", marking %s\n", seconds, seed,
           GC_is_incremental_mode() ? "concurrently" : "with the world stopped");
    fflush(stdout);
    start_profiler();
    start_failures();
    run_for(seconds);
    GC_collect();
    check_graph();
    report();
}

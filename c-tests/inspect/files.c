/* When snapshots and traces are written, and when they cannot be. The harness's inspect.rs reads what is in them. */
//@ stress = 50
#define GC_THREADS
#include "test.h"

#include <signal.h>
#include <sys/stat.h>

static void *global;

static bool is_whole_snapshot(const char *path) {
    if (access(path, R_OK) != 0)
        return false;
    char *text = read_text(path);
    size_t length = strlen(text);
    bool is_whole = length > 3 && strstr(text, "\"strings\":") && strcmp(text + length - 3, "]}\n") == 0;
    free(text);
    return is_whole;
}

static void await_snapshot(const char *path) {
    while (!is_whole_snapshot(path))
        usleep(500);
}

static const char *snapshot_of(pid_t process) {
    static char path[32];
    snprintf(path, sizeof path, "heap.%d", process);
    return path;
}

TEST(a_snapshot_neither_frees_nor_keeps_anything) {
    void *volatile dropped;
    witness *kept = plant(&global, 64), *dead = plant((void *)&dropped, 64);
    dropped = NULL;
    CHECK_EQ(GC_write_snapshot("heap"), 0);
    CHECK(is_whole_snapshot("heap"));
    CHECK(is_intact(dead));
    CHECK(is_reclaimed(dead));
    CHECK(survives(kept));
}

//@ stderr = ["snapshot missing/a\\\\nb\\\\xff: No such file", "snapshot \\.: Is a dir", "/dev/full: No space", "NULL"]
//@ stderr_lines = 4
TEST(an_unwritable_snapshot_gets_an_error_and_the_program_goes_on) {
    const struct {
        const char *path;
        int error;
    } cases[] = {{"missing/a\nb\xff", ENOENT}, {".", EISDIR}, {"/dev/full", ENOSPC}, {NULL, EINVAL}};
    witness *object = plant(&global, 64);
    for (size_t i = 0; i < COUNT(cases); i++) {
        CHECK_EQ(GC_write_snapshot(cases[i].path), -1);
        CHECK_EQ(errno, cases[i].error);
    }
    CHECK(survives(object));
}

static void *keep_changing_the_heap(void *stop) {
    reach_stage(1);
    while (!__atomic_load_n((bool *)stop, __ATOMIC_RELAXED))
        check_list(global = make_list(100), 100);
    return NULL;
}

//@ stress = 5000
TEST(snapshots_may_be_written_while_another_thread_allocates) {
    bool stop = false;
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, keep_changing_the_heap, &stop), 0);
    await_stage(1);
    for (int i = 0; i < 3; i++)
        CHECK(GC_write_snapshot("heap") == 0 && is_whole_snapshot("heap"));
    __atomic_store_n(&stop, true, __ATOMIC_RELAXED);
    CHECK_EQ(pthread_join(thread, NULL), 0);
}

static void move_away_and_exit(void) {
    CHECK(mkdir("elsewhere", 0700) == 0 && chdir("elsewhere") == 0);
    exit(5);
}

//@ env = { GC_SNAPSHOT_FILE = "heap.%p" }
TEST(each_process_writes_at_exit_to_the_directory_where_it_began) {
    GC_init();
    pid_t child = fork();
    if (child == 0)
        move_away_and_exit();
    CHECK_EQ(wait_for_child(child), 5);
    CHECK(is_whole_snapshot(snapshot_of(child)));
    CHECK_NE(access(snapshot_of(getpid()), F_OK), 0);
}

static void signal_twice_and_exit(void) {
    const char *path = snapshot_of(getpid());
    for (int i = 0; i < 2; i++) {
        CHECK_EQ(kill(getpid(), SIGUSR2), 0);
        await_snapshot(path);
        CHECK_EQ(unlink(path), 0);
    }
    exit(0);
}

//@ env = { GC_SNAPSHOT_FILE = "heap.%p", GC_SNAPSHOT_SIGNAL = "USR2" }
//@ timeout = 20
TEST(with_a_signal_each_one_writes_and_exit_does_not_even_after_fork) {
    GC_init();
    pid_t child = fork();
    if (child == 0)
        signal_twice_and_exit();
    CHECK_EQ(wait_for_child(child), 0);
    CHECK_NE(access(snapshot_of(child), F_OK), 0);
    signal_twice_and_exit();
}

//@ env = { GC_SNAPSHOT_FILE = "missing/heap" }
//@ stderr = ["cannot write the snapshot /.*/missing/heap: No such file"]
TEST(an_unwritable_snapshot_at_exit_leaves_the_status_alone) {
    GC_init();
}

//@ env = { GC_SNAPSHOT_SIGNAL = "USR2" }
//@ stderr = ["ignoring GC_SNAPSHOT_SIGNAL.*GC_SNAPSHOT_FILE is not set"]
TEST(a_signal_without_a_file_gets_a_warning) {
    GC_init();
}

//@ env = { GC_SNAPSHOT_FILE = "heap", GC_SNAPSHOT_SIGNAL = "SIGPWR" }
//@ stderr = ["ignoring GC_SNAPSHOT_SIGNAL.*stops and restarts threads"]
TEST(the_collectors_own_signal_is_refused) {
    CHECK_KEPT_WHILE_STOPPED(&global);
}

//@ env = { GC_TRACE_FILE = "missing/trace" }
//@ stderr = ["cannot write the trace /.*/missing/trace: No such file"]
//@ stderr_lines = 1
TEST(an_unwritable_trace_gets_one_error_and_the_program_goes_on) {
    CHECK_KEEPS_ALIVE(&global);
}

//@ env = { GC_TRACE_FILE = "trace" }
//@ stderr = ["cannot write the trace /.*/trace: Is a directory"]
//@ stderr_lines = 1
TEST(a_trace_that_becomes_unwritable_gets_one_error) {
    GC_init();
    CHECK(unlink("trace") == 0 && mkdir("trace", 0700) == 0);
    CHECK_KEEPS_ALIVE(&global);
}

TEST(until_it_is_asked_for_there_is_no_thread_and_no_handler) {
    struct sigaction action;
    CHECK_KEEPS_ALIVE(&global);
    CHECK_EQ(count_threads_named("gleaner-watch", NULL), 0);
    CHECK(sigaction(SIGUSR2, NULL, &action) == 0 && action.sa_handler == SIG_DFL);
}

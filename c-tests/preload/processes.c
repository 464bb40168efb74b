/* fork and exec. */
//@ link = ["preload"]
//@ flags = ["-fno-builtin"]
//@ stress = 100
#include "blocks.h"
#include "every_mode.h"

#include <sys/wait.h>

static void *inherited;

static void *collect_and_check(void *unused) {
    collect_and_overwrite();
    CHECK(holds_pattern(inherited));
    return unused;
}

static void live_on(void) {
    join_foreign_thread(start_foreign_thread(collect_and_check, NULL));
    free(inherited);
}

TEST(a_child_keeps_its_blocks_and_can_collect_and_start_threads) {
    put_block(&inherited);
    CHECK_EQ(in_child(live_on), 0);
    collect_and_check(NULL);
}

static volatile bool done;

static void *allocate_until_done(void *unused) {
    reach_stage(1);
    for (size_t turn = 0; !done; turn++)
        free(malloc((size_t)16 << turn % 12));
    return unused;
}

static void allocate_and_collect(void) {
    free(filled_block(100 * KB, JUNK));
    collect();
    CHECK(holds_pattern(inherited));
}

TEST(a_fork_while_another_thread_allocates_leaves_the_child_a_working_heap) {
    put_block(&inherited);
    pthread_t thread = start_foreign_thread(allocate_until_done, NULL);
    await_stage(1);
    for (int i = 0; i < 5; i++)
        CHECK_EQ(in_child(allocate_and_collect), 0);
    done = true;
    join_foreign_thread(thread);
}

static int handlers_run;

static void allocate_in_handler(void) {
    free(filled_block(100 * KB, JUNK));
    handlers_run++;
}

static void check_two_handlers_ran(void) {
    CHECK_EQ(handlers_run, 2);
}

TEST(fork_handlers_may_allocate) {
    CHECK_EQ(pthread_atfork(allocate_in_handler, allocate_in_handler, allocate_in_handler), 0);
    CHECK_EQ(in_child(check_two_handlers_ran), 0);
    check_two_handlers_ran();
}

/* Given no case, this program allocates for its usage text and fails with this status. */
enum { USAGE = 99 };

static void run_this_program(void) {
    execl("/proc/self/exe", "again", NULL);
    _exit(1);
}

TEST(exec_works_after_fork_and_after_vfork) {
    CHECK_EQ(in_child(run_this_program), USAGE);
    pid_t child = vfork();
    if (child == 0)
        run_this_program();
    CHECK_EQ(wait_for_child(child), USAGE);
    put_block(&inherited);
    collect_and_check(NULL);
}

TEST(popen_and_system_work_between_collections) {
    char line[16];
    /* The shell may be of the other architecture. */
    unsetenv("LD_PRELOAD");
    FILE *shell = popen("echo hello", "r");
    collect_and_overwrite();
    CHECK_CONTAINS(fgets(line, sizeof line, shell), "hello");
    CHECK_EQ(pclose(shell), 0);
    CHECK_EQ(system("exit 3"), W_EXITCODE(3, 0));
}

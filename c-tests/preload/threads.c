/* Every thread is found and stopped, however it began and whatever it blocks. */
//@ link = ["preload"]
//@ flags = ["-fno-builtin"]
//@ stress = 5
#include "blocks.h"
#include "every_mode.h"

#include <aio.h>
#include <poll.h>
#include <signal.h>
#include <sys/signalfd.h>
#include <threads.h>
#include <time.h>

enum { HOLDING = 1, COLLECTED, CHECKED };

static void *handed_over;

/* Takes the only pointer to a block onto this stack, without allocating, and holds it through wait. */
static void hold_through(void (*wait)(void)) {
    void *volatile block = __atomic_exchange_n(&handed_over, NULL, __ATOMIC_SEQ_CST);
    reach_stage(HOLDING);
    wait();
    CHECK(holds_pattern(block));
    reach_stage(CHECKED);
}

static void await_collection(void) {
    await_stage(COLLECTED);
}

static void collect_while_held(void) {
    await_stage(HOLDING);
    collect_and_overwrite();
    reach_stage(COLLECTED);
}

static void *hold(void *unused) {
    hold_through(await_collection);
    return unused;
}

static void check_thread_holds(void *(*body)(void *), const pthread_attr_t *attributes) {
    pthread_t thread;
    put_block(&handed_over);
    CHECK_EQ(pthread_create(&thread, attributes, body, NULL), 0);
    collect_while_held();
    join_foreign_thread(thread);
}

static const sigset_t *every_signal(void) {
    static sigset_t all;
    sigfillset(&all);
    return &all;
}

TEST(a_thread_that_never_allocates_keeps_its_block) {
    check_thread_holds(hold, NULL);
}

static void *block_with_pthread_sigmask(void *unused) {
    CHECK_EQ(pthread_sigmask(SIG_BLOCK, every_signal(), NULL), 0);
    return hold(unused);
}

TEST(a_thread_may_block_every_signal_with_pthread_sigmask) {
    check_thread_holds(block_with_pthread_sigmask, NULL);
}

static void *block_with_sigprocmask(void *unused) {
    CHECK_EQ(sigprocmask(SIG_SETMASK, every_signal(), NULL), 0);
    return hold(unused);
}

TEST(a_thread_may_block_every_signal_with_sigprocmask) {
    check_thread_holds(block_with_sigprocmask, NULL);
}

TEST(a_thread_may_inherit_a_full_mask) {
    CHECK_EQ(pthread_sigmask(SIG_BLOCK, every_signal(), NULL), 0);
    check_thread_holds(hold, NULL);
}

TEST(a_thread_may_get_a_full_mask_from_its_attributes) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
#if __GLIBC_PREREQ(2, 32)
    CHECK_EQ(pthread_attr_setsigmask_np(&attributes, every_signal()), 0);
#else
    SKIP("this glibc has no such attribute");
#endif
    check_thread_holds(hold, &attributes);
}

static void hold_in_handler(int signal) {
    (void)signal;
    hold(NULL);
}

static void *raise_a_signal(void *unused) {
    raise(SIGUSR1);
    return unused;
}

TEST(a_thread_may_be_in_a_handler_that_blocks_every_signal) {
    struct sigaction action = {.sa_handler = hold_in_handler, .sa_mask = *every_signal()};
    CHECK_EQ(sigaction(SIGUSR1, &action, NULL), 0);
    check_thread_holds(raise_a_signal, NULL);
}

/* ---- Threads that wait for every signal must get the program's, and none of the collector's ---- */

static void (*chosen_wait)(void);

static void *hold_through_chosen_wait(void *unused) {
    hold_through(chosen_wait);
    return unused;
}

static void check_waiting_thread_holds(void (*wait)(void)) {
    CHECK_EQ(pthread_sigmask(SIG_BLOCK, every_signal(), NULL), 0);
    chosen_wait = wait;
    put_block(&handed_over);
    pthread_t thread = start_foreign_thread(hold_through_chosen_wait, NULL);
    collect_while_held();
    /* By now the thread has almost surely entered its wait. */
    collect_and_overwrite();
    CHECK_EQ(pthread_kill(thread, SIGUSR1), 0);
    join_foreign_thread(thread);
}

static void wait_in_sigwait(void) {
    int received;
    CHECK_EQ(sigwait(every_signal(), &received), 0);
    CHECK_EQ(received, SIGUSR1);
}

TEST(a_thread_may_wait_in_sigwait) {
    check_waiting_thread_holds(wait_in_sigwait);
}

static void wait_in_sigwaitinfo(void) {
    CHECK_EQ(TEMP_FAILURE_RETRY(sigwaitinfo(every_signal(), NULL)), SIGUSR1);
}

TEST(a_thread_may_wait_in_sigwaitinfo) {
    check_waiting_thread_holds(wait_in_sigwaitinfo);
}

static void wait_on_signalfd(void) {
    struct signalfd_siginfo received;
    CHECK_EQ(read(signalfd(-1, every_signal(), 0), &received, sizeof received), sizeof received);
    CHECK_EQ(received.ssi_signo, SIGUSR1);
}

TEST(a_thread_may_wait_on_a_signalfd) {
    check_waiting_thread_holds(wait_on_signalfd);
}

static volatile sig_atomic_t woken;

static void wake(int signal) {
    woken = signal;
}

static sigset_t all_but_the_waking_signal(void) {
    sigset_t mask = *every_signal();
    sigdelset(&mask, SIGUSR1);
    signal(SIGUSR1, wake);
    return mask;
}

static void wait_in_sigsuspend(void) {
    for (sigset_t mask = all_but_the_waking_signal(); !woken;)
        sigsuspend(&mask);
}

TEST(a_thread_may_wait_in_sigsuspend) {
    check_waiting_thread_holds(wait_in_sigsuspend);
}

static void wait_in_ppoll(void) {
    for (sigset_t mask = all_but_the_waking_signal(); !woken;)
        ppoll(NULL, 0, NULL, &mask);
}

TEST(a_thread_may_wait_in_ppoll) {
    check_waiting_thread_holds(wait_in_ppoll);
}

/* ---- Threads that glibc starts without calling pthread_create by name ---- */

static int hold_as_c11_thread(void *unused) {
    return hold(unused) != NULL;
}

TEST(a_c11_thread_keeps_its_block) {
    thrd_t thread;
    put_block(&handed_over);
    CHECK_EQ(thrd_create(&thread, hold_as_c11_thread, NULL), thrd_success);
    collect_while_held();
    CHECK_EQ(thrd_join(thread, NULL), thrd_success);
}

static void allocate_and_hold(union sigval unused) {
    put_block(&handed_over);
    hold(unused.sival_ptr);
}

static const struct sigevent on_a_new_thread = {.sigev_notify = SIGEV_THREAD,
                                                .sigev_notify_function = allocate_and_hold};

TEST(a_timers_thread_keeps_its_block) {
    struct sigevent event = on_a_new_thread;
    timer_t timer;
    CHECK_EQ(timer_create(CLOCK_MONOTONIC, &event, &timer), 0);
    collect_and_overwrite();
    CHECK_EQ(timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 1}, NULL), 0);
    collect_while_held();
    await_stage(CHECKED);
    collect_and_overwrite();
}

TEST(an_asynchronous_read_and_its_notice_survive_collections) {
    int ends[2];
    char byte = 0;
    CHECK_EQ(pipe(ends), 0);
    struct aiocb request = {.aio_fildes = ends[0], .aio_buf = &byte, .aio_nbytes = 1, .aio_sigevent = on_a_new_thread};
    CHECK_EQ(aio_read(&request), 0);
    collect_and_overwrite();
    CHECK_EQ(write(ends[1], "x", 1), 1);
    collect_while_held();
    await_stage(CHECKED);
    CHECK_EQ(byte, 'x');
}

/* ---- Pointers that pass through libc ---- */

static pid_t returning_thread;

static void *return_after_collection(void *block) {
    returning_thread = gettid();
    reach_stage(HOLDING);
    await_collection();
    return block;
}

static NOINLINE pthread_t start_with_a_block(void) {
    return start_foreign_thread(return_after_collection, filled_block(BLOCK_SIZE, PATTERN));
}

TEST(a_threads_argument_and_its_result_survive_until_it_is_joined) {
    pthread_t thread = start_with_a_block();
    collect_and_overwrite();
    collect_while_held();
    while (tgkill(getpid(), returning_thread, 0) == 0)
        usleep(100);
    collect_and_overwrite();
    CHECK(holds_pattern(join_foreign_thread(thread)));
}

static void collect_and_check_at_exit(void *block) {
    collect_and_overwrite();
    CHECK(holds_pattern(block));
    free(block);
    reach_stage(CHECKED);
}

static void *set_a_key(void *key) {
    CHECK_EQ(pthread_setspecific(*(pthread_key_t *)key, filled_block(BLOCK_SIZE, PATTERN)), 0);
    return NULL;
}

TEST(a_key_destructor_may_allocate_and_keeps_its_block) {
    pthread_key_t key;
    CHECK_EQ(pthread_key_create(&key, collect_and_check_at_exit), 0);
    join_foreign_thread(start_foreign_thread(set_a_key, &key));
    await_stage(CHECKED);
}

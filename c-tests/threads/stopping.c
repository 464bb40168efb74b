/* Stopping the world, and what the stopped threads notice of it. */
#include "test.h"

#include <dlfcn.h>
#include <signal.h>

static void *slot;
static witness *object;
static int pipe_ends[2];
static volatile int is_done;

static void collect_often(void) {
    for (int i = 0; i < 10; i++) {
        CHECK(survives(object));
        usleep(100);
    }
}

static void *hold_across_a_read(void *unused) {
    void *local;
    char byte;
    object = plant(&local, 32);
    reach_stage(1);
    CHECK_EQ(read(pipe_ends[0], &byte, 1), 1);
    CHECK_EQ(byte, 'x');
    return unused;
}

static void check_a_reader_is_stopped(void) {
    CHECK_EQ(pipe(pipe_ends), 0);
    pthread_t reader = start_foreign_thread(hold_across_a_read, NULL);
    await_stage(1);
    collect_often();
    CHECK_EQ(write(pipe_ends[1], "x", 1), 1);
    join_foreign_thread(reader);
}

TEST(a_blocked_read_goes_on_after_collections) {
    check_a_reader_is_stopped();
}

static void *watch_errno(void *unused) {
    object = plant(&slot, 32);
    volatile int *error = &errno;
    reach_stage(1);
    for (*error = EDOM; !is_done;)
        CHECK_EQ(*error, EDOM);
    return unused;
}

TEST(errno_is_kept_in_stopped_and_collecting_threads) {
    pthread_t watcher = start_foreign_thread(watch_errno, NULL);
    await_stage(1);
    for (int i = 0; i < 5; i++) {
        errno = ERANGE;
        GC_collect();
        CHECK(GC_malloc(MB) != NULL);
        CHECK_EQ(errno, ERANGE);
    }
    is_done = true;
    join_foreign_thread(watcher);
}

static bool is_handled(int signal_number) {
    struct sigaction action;
    CHECK_EQ(sigaction(signal_number, NULL, &action), 0);
    return action.sa_handler != SIG_DFL;
}

static void check_only_these_signals_are_used(int suspend, int restart) {
    check_a_reader_is_stopped();
    CHECK_EQ(GC_get_suspend_signal(), suspend);
    CHECK_EQ(GC_get_thr_restart_signal(), restart);
    CHECK(is_handled(suspend));
    int others[] = {SIGPWR, SIGXCPU, SIGUSR1, SIGUSR2, SIGSEGV, SIGBUS};
    for (size_t i = 0; i < COUNT(others); i++)
        CHECK(others[i] == suspend || others[i] == restart || !is_handled(others[i]));
}

TEST(the_default_signals_are_libgcs) {
    check_only_these_signals_are_used(SIGPWR, SIGXCPU);
}

TEST(the_program_may_choose_other_signals) {
    GC_set_suspend_signal(SIGRTMIN + 3);
    GC_set_thr_restart_signal(SIGUSR2);
    check_only_these_signals_are_used(SIGRTMIN + 3, SIGUSR2);
}

//@ env = { GC_SUSPEND_SIGNAL = "10", GC_THR_RESTART_SIGNAL = "12" }
TEST(the_environment_may_choose_other_signals) {
    check_only_these_signals_are_used(SIGUSR1, SIGUSR2);
}

//@ env = { GC_SUSPEND_SIGNAL = "10" }
TEST(a_chosen_signal_is_caught_again_after_the_program_resets_it) {
    CHECK_KEPT_WHILE_STOPPED(&slot);
    signal(SIGUSR1, SIG_DFL);
    CHECK_KEPT_WHILE_STOPPED(&slot);
}

TEST(a_stray_signal_does_no_harm) {
    check_a_reader_is_stopped();
    raise(GC_get_suspend_signal());
    CHECK_KEPT_WHILE_STOPPED(&slot);
}

static void mask_all_signals(int how) {
    sigset_t all;
    sigfillset(&all);
    CHECK_EQ(pthread_sigmask(how, &all, NULL), 0);
}

TEST(the_process_may_start_with_every_signal_blocked) {
    if (!is_restarted()) {
        mask_all_signals(SIG_BLOCK);
        restart(NULL);
    }
    void *local;
    check_a_reader_is_stopped();
    CHECK_KEPT_WHILE_STOPPED(&local);
}

static void *(*allocate_in_other)(size_t);

static void *use_both_and_wait(void *unused) {
    KEEP(GC_malloc(1));
    KEEP(allocate_in_other(1));
    reach_stage(1);
    await_stage(2);
    return unused;
}

//@ link = ["static"]
//@ modes = ["plain"]
TEST(two_collectors_stop_a_thread_that_started_with_every_signal_blocked) {
    void *library = dlopen("libgleaner.so.1", RTLD_NOW | RTLD_DEEPBIND);
    CHECK(library != NULL);
    allocate_in_other = find_symbol(library, "GC_malloc");
    KEEP(GC_malloc(1));
    KEEP(allocate_in_other(1));
    mask_all_signals(SIG_BLOCK);
    pthread_t thread = start_foreign_thread(use_both_and_wait, NULL);
    await_stage(1);
    GC_gcollect();
    ((void (*)(void))find_symbol(library, "GC_gcollect"))();
    reach_stage(2);
    join_foreign_thread(thread);
}

static void *answer_only_when_named(void *unused) {
    void *local;
    char name[64];
    snprintf(name, sizeof name, "gleaner: thread %d (stubborn) has not answered", gettid());
    pthread_setname_np(pthread_self(), "stubborn");
    object = plant(&local, 32);
    mask_all_signals(SIG_BLOCK);
    reach_stage(1);
    while (!strstr(read_text("captured-stderr"), name))
        usleep(50000);
    mask_all_signals(SIG_UNBLOCK);
    await_stage(2);
    return unused;
}

//@ heavy = true
//@ modes = ["plain"]
TEST(a_thread_that_does_not_answer_is_named_and_awaited) {
    capture_stderr();
    pthread_t stubborn = start_foreign_thread(answer_only_when_named, NULL);
    await_stage(1);
    CHECK(survives(object));
    reach_stage(2);
    join_foreign_thread(stubborn);
}

/* Each defines a thread that spins with the pointer in that place alone. */
#ifdef __x86_64__
#define FOR_PLACES(each)                                                                                               \
    each(rax, "mov %0, %%rax; not %%rax") each(rdx, "mov %0, %%rdx; not %%rdx") each(r11, "mov %0, %%r11; not %%r11")  \
    each(vector, "mov %0, %%rax; not %%rax; movq %%rax, %%xmm7; xor %%eax, %%eax")                                     \
    each(red_zone, "mov %0, %%rax; not %%rax; mov %%rax, -120(%%rsp); xor %%eax, %%eax")
#define SCRATCH "rax", "rdx", "r11"
#else
#define FOR_PLACES(each)                                                                                               \
    each(eax, "mov %0, %%eax; not %%eax") each(edx, "mov %0, %%edx; not %%edx")                                        \
    each(vector, "mov %0, %%eax; not %%eax; movd %%eax, %%xmm7; xor %%eax, %%eax")
#define SCRATCH "eax", "edx"
#endif
#define DEFINE_SPINNER(name, load)                                                                                     \
    static void *spin_with_##name(void *hidden) {                                                                      \
        CHECK(GC_malloc(1) != NULL);                                                                                   \
        __asm__ volatile(load "; movl $1, (%1); 1: pause; cmpl $1, (%1); je 1b"                                        \
                         :                                                                                             \
                         : "r"(hidden), "r"(&is_spinning)                                                              \
                         : SCRATCH, "memory");                                                                         \
        return NULL;                                                                                                   \
    }
static volatile int is_spinning;
FOR_PLACES(DEFINE_SPINNER)

static void check_spinner(void *(*spin)(void *), const char *place) {
    object = plant(&slot, 32);
    pthread_t spinner = start_foreign_thread(spin, (void *)hidden_address_of(object));
    while (!is_spinning)
        usleep(50);
    slot = NULL;
    if (!survives(object))
        FAIL("a pointer in %s was missed", place);
    is_spinning = false;
    join_foreign_thread(spinner);
}

TEST(a_stopped_threads_scratch_registers_and_red_zone_are_roots) {
#define CHECK_SPINNER(name, load) check_spinner(spin_with_##name, #name);
    FOR_PLACES(CHECK_SPINNER)
}

static void *sleep_through_collections(void *result) {
    reach_stage(1);
    /* No handler can restart this call, so any signal would end it early. */
    fd_set readable = {0};
    FD_SET(pipe_ends[0], &readable);
    CHECK_EQ(select(pipe_ends[0] + 1, &readable, NULL, NULL, NULL), 1);
    return result;
}

static void *hold_while_blocking(void *unused) {
    void *local;
    object = plant(&local, 32);
    CHECK_EQ(GC_do_blocking(sleep_through_collections, &slot), &slot);
    CHECK_KEPT_WHILE_STOPPED(&local);
    return unused;
}

static void check_sleeper(void *(*body)(void *)) {
    CHECK_EQ(pipe(pipe_ends), 0);
    pthread_t sleeper = start_foreign_thread(body, NULL);
    await_stage(1);
    collect_often();
    CHECK_EQ(write(pipe_ends[1], "x", 1), 1);
    join_foreign_thread(sleeper);
}

TEST(a_blocking_thread_is_not_signalled_but_its_callers_are_scanned) {
    check_sleeper(hold_while_blocking);
}

static void *become_active(void *unused) {
    return GC_call_with_gc_active(hold_while_blocking, unused);
}

static void *nest_blocking_and_active(void *unused) {
    void *local;
    witness *outermost = plant(&local, 32);
    GC_do_blocking(become_active, NULL);
    CHECK(is_intact(outermost));
    return unused;
}

TEST(blocking_and_active_calls_nest) {
    check_sleeper(nest_blocking_and_active);
}

/* The stop signal among small stacks and other users of signals. */
//@ except = ["stress"]
#include "test.h"

#include <dlfcn.h>
#include <signal.h>
#include <ucontext.h>

enum { ALTERNATE_SIZE = 64 * KB, PAINT = 0x05 };

static void *courier;
static volatile bool is_spinning;

static void hold_and_spin(void) {
    void *volatile local = courier;
    courier = NULL;
    for (is_spinning = true; is_spinning;)
        continue;
    (void)local;
}

static void arm_alternate_stack(void) {
    CHECK_EQ(sigaltstack(&(stack_t){.ss_sp = map_pages(ALTERNATE_SIZE), .ss_size = ALTERNATE_SIZE}, NULL), 0);
}

static void *spin_on_a_small_stack(void *stack) {
    ucontext_t *contexts = map_pages(2 * sizeof *contexts);
    GC_init();
    arm_alternate_stack();
    CHECK_EQ(getcontext(&contexts[0]), 0);
    contexts[0].uc_stack = (stack_t){.ss_sp = stack, .ss_size = 512};
    contexts[0].uc_link = &contexts[1];
    makecontext(&contexts[0], hold_and_spin, 0);
    CHECK_EQ(swapcontext(&contexts[1], &contexts[0]), 0);
    return NULL;
}

static void await_spinning(void) {
    while (!is_spinning)
        usleep(100);
}

//@ link = ["static", "shared", "preload"]
TEST(a_thread_on_a_small_stack_is_stopped_on_its_alternate_one) {
    char *below = memset(map_pages(36 * KB), PAINT, 32 * KB);
    witness *object = plant(&courier, 32);
    pthread_t thread = start_foreign_thread(spin_on_a_small_stack, below + 32 * KB);
    await_spinning();
    CHECK(survives(object));
    is_spinning = false;
    join_foreign_thread(thread);
    CHECK(is_filled(below, PAINT, 32 * KB));
}

static witness *in_dead_frame;

static NOINLINE void leave_a_pointer_far_below(void) {
    void *frame[16 * KB];
    in_dead_frame = plant(&frame[0], 32);
}

static void *spin_above_a_dead_frame(void *unused) {
    arm_alternate_stack();
    leave_a_pointer_far_below();
    hold_and_spin();
    return unused;
}

TEST(an_alternate_stack_does_not_bring_dead_frames_to_life) {
    witness *object = plant(&courier, 32);
    pthread_t thread = start_foreign_thread(spin_above_a_dead_frame, NULL);
    await_spinning();
    CHECK(survives(object));
    CHECK(has_died(in_dead_frame));
    is_spinning = false;
    join_foreign_thread(thread);
}

static volatile sig_atomic_t caught;

static void count_signal(int signal_number) {
    (void)signal_number;
    caught++;
}

static void check_the_program_keeps_its_signal(void) {
    void *local;
    CHECK_KEPT_WHILE_STOPPED(&local);
    CHECK_NE(GC_get_suspend_signal(), SIGPWR);
    CHECK_EQ(caught, 0);
    raise(SIGPWR);
    CHECK_EQ(caught, 1);
}

TEST(a_signal_that_is_taken_at_the_start_is_left_alone) {
    signal(SIGPWR, count_signal);
    check_the_program_keeps_its_signal();
}

TEST(a_signal_that_is_taken_later_is_given_up) {
    void *local;
    CHECK_KEPT_WHILE_STOPPED(&local);
    signal(SIGPWR, count_signal);
    check_the_program_keeps_its_signal();
}

TEST(a_runtime_that_catches_every_signal_still_has_collections) {
    void *local;
    for (int number = 1; number <= SIGRTMAX; number++)
        signal(number, count_signal);
    CHECK_KEPT_WHILE_STOPPED(&local);
    CHECK_EQ(GC_get_suspend_signal(), SIGPWR);
}

static struct {
    void *(*allocate)(size_t);
    void (*collect)(void);
    int (*get_base)(struct GC_stack_base *);
    int (*enrol)(const struct GC_stack_base *);
    int (*leave)(void);
} other;

static void *use_both_collectors(void *unused) {
    struct GC_stack_base base;
    CHECK_EQ(other.get_base(&base), GC_SUCCESS);
    CHECK_EQ(other.enrol(&base), GC_SUCCESS);
    for (int round = 0; round < 10; round++) {
        void *ours = make_list(100);
        char *theirs = memset(other.allocate(100), PAINT, 100);
        other.collect();
        GC_gcollect();
        for (int i = 0; i < 100; i++)
            memset(other.allocate(100), 0, 100);
        check_list(ours, 100);
        CHECK(is_filled(theirs, PAINT, 100));
    }
    other.leave();
    return unused;
}

static void check_beside(const char *name) {
    pthread_t threads[3];
    void *local, *library = dlopen(name, RTLD_NOW | RTLD_DEEPBIND);
    if (!library)
        SKIP("the other collector is not installed");
    CHECK_KEPT_WHILE_STOPPED(&local);
    ((void (*)(void))find_symbol(library, "GC_init"))();
    ((void (*)(void))find_symbol(library, "GC_allow_register_threads"))();
    other.allocate = find_symbol(library, "GC_malloc");
    other.collect = find_symbol(library, "GC_gcollect");
    other.get_base = find_symbol(library, "GC_get_stack_base");
    other.enrol = find_symbol(library, "GC_register_my_thread");
    other.leave = find_symbol(library, "GC_unregister_my_thread");
    CHECK(other.allocate != GC_malloc);
    for (size_t i = 0; i < COUNT(threads); i++)
        threads[i] = start_foreign_thread(use_both_collectors, NULL);
    for (size_t i = 0; i < COUNT(threads); i++)
        join_foreign_thread(threads[i]);
}

//@ link = ["static"]
//@ heavy = true
TEST(two_copies_of_the_collector_share_a_process) {
    check_beside("libgleaner.so.1");
}

//@ link = ["static"]
//@ heavy = true
//@ modes = ["plain"]
TEST(the_collector_shares_a_process_with_libgc) {
    check_beside("libgc.so.1");
}

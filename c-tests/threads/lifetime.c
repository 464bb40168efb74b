/* How a thread becomes known, and how it is forgotten. */
#define GC_THREADS
#include "test.h"

#include <sys/syscall.h>

//@ linked = ["pool"]

int pool_start(pthread_t *thread, void *(*job)(void *), void *argument);

static void *slot;
static witness *object;

static pthread_t start(void *(*body)(void *), void *argument) {
    pthread_t thread;
    CHECK_EQ(pthread_create(&thread, NULL, body, argument), 0);
    return thread;
}

/* Takes the pointer from the global onto this thread's stack, without allocating. */
static void *hold_until_told(void *unused) {
    void *volatile local = slot;
    slot = NULL;
    reach_stage(1);
    await_stage(2);
    (void)local;
    return unused;
}

static void check_holder(void) {
    await_stage(1);
    CHECK(survives(object));
    reach_stage(2);
}

TEST(a_redirected_thread_is_known_before_it_allocates) {
    object = plant(&slot, 32);
    pthread_t thread = start(hold_until_told, NULL);
    check_holder();
    CHECK_EQ(pthread_join(thread, NULL), 0);
    CHECK(is_reclaimed(object));
}

static void *register_then_hold(void *unused) {
    struct GC_stack_base base;
    CHECK(!GC_thread_is_registered());
    CHECK_EQ(GC_get_stack_base(&base), GC_SUCCESS);
    CHECK_EQ(GC_register_my_thread(&base), GC_SUCCESS);
    CHECK_EQ(GC_register_my_thread(&base), GC_DUPLICATE);
    hold_until_told(NULL);
    CHECK_EQ(GC_unregister_my_thread(), GC_SUCCESS);
    CHECK(!GC_thread_is_registered());
    reach_stage(3);
    await_stage(4);
    return unused;
}

TEST(a_thread_may_register_and_unregister_itself) {
    object = plant(&slot, 32);
    pthread_t thread = start_foreign_thread(register_then_hold, NULL);
    check_holder();
    await_stage(3);
    CHECK(is_reclaimed(object));
    reach_stage(4);
    join_foreign_thread(thread);
}

static void *allocate_then_hold(void *unused) {
    object = plant(&slot, 32);
    CHECK(GC_thread_is_registered());
    return hold_until_told(unused);
}

TEST(a_librarys_thread_becomes_known_at_its_first_allocation) {
    pthread_t thread;
    GC_init();
    CHECK_EQ(pool_start(&thread, allocate_then_hold, NULL), 0);
    check_holder();
    join_foreign_thread(thread);
    CHECK(is_reclaimed(object));
}

TEST(the_collector_may_start_on_another_thread_than_main) {
    pthread_t thread = start_foreign_thread(allocate_then_hold, NULL);
    check_holder();
    join_foreign_thread(thread);
    void *local;
    CHECK_KEEPS_ALIVE(&local);
    CHECK_KEPT_WHILE_STOPPED(&local);
}

static void *hold_then_exit(void *unused) {
    void *local;
    object = plant(&local, 32);
    pthread_exit(unused);
}

static void *hold_until_cancelled(void *unused) {
    void *local;
    object = plant(&local, 32);
    reach_stage(1);
    while (pause())
        continue;
    return unused;
}

TEST(a_thread_that_exits_is_forgotten) {
    CHECK_EQ(pthread_join(start(hold_then_exit, NULL), NULL), 0);
    CHECK(is_reclaimed(object));
    join_foreign_thread(start_foreign_thread(hold_then_exit, NULL));
    CHECK(is_reclaimed(object));
}

static void check_cancellation(pthread_t thread) {
    void *result;
    await_stage(1);
    CHECK(survives(object));
    CHECK_EQ(pthread_cancel(thread), 0);
    CHECK_EQ(pthread_join(thread, &result), 0);
    CHECK_EQ(result, PTHREAD_CANCELED);
    CHECK(is_reclaimed(object));
}

TEST(a_cancelled_thread_is_forgotten) {
    check_cancellation(start(hold_until_cancelled, NULL));
}

TEST(a_cancelled_foreign_thread_is_forgotten) {
    check_cancellation(start_foreign_thread(hold_until_cancelled, NULL));
}

static void *collect_with_cancellation_pending(void *unused) {
    pthread_cancel(pthread_self());
    GC_collect();
    reach_stage(1);
    pthread_testcancel();
    return unused;
}

//@ env = { GC_LOG = "summary", GC_LOG_FILE = "log" }
TEST(a_thread_is_not_cancelled_inside_the_collector) {
    GC_init();
    void *result;
    CHECK_EQ(pthread_join(start(collect_with_cancellation_pending, NULL), &result), 0);
    CHECK_EQ(result, PTHREAD_CANCELED);
    await_stage(1);
    CHECK_KEEPS_ALIVE(&slot);
}

static void *check_argument(void *list) {
    check_list(list, 10);
    return NULL;
}

static NOINLINE pthread_t start_with_a_list(void) {
    return start(check_argument, make_list(10));
}

//@ stress = 20
TEST(the_start_argument_lives_until_the_thread_has_it) {
    /* On one processor the new thread seldom runs before the collection does. */
    cpu_set_t one = {0};
    CPU_SET(sched_getcpu(), &one);
    CHECK_EQ(sched_setaffinity(0, sizeof one, &one), 0);
    for (int round = 0; round < 10; round++) {
        pthread_t thread = start_with_a_list();
        collect();
        churn(4 * KB, 2 * sizeof(void *));
        CHECK_EQ(pthread_join(thread, NULL), 0);
    }
}

static pid_t returning_thread;

static void *give_a_result(void *by_exit) {
    void *result;
    object = plant(&result, 32);
    returning_thread = gettid();
    reach_stage(1);
    if (by_exit)
        pthread_exit(result);
    return result;
}

static pthread_t leave_a_result(bool by_exit) {
    reach_stage(0);
    pthread_t thread = start(give_a_result, by_exit ? &slot : NULL);
    await_stage(1);
    while (syscall(SYS_tgkill, getpid(), returning_thread, 0) == 0)
        sched_yield();
    CHECK(survives(object));
    return thread;
}

TEST(a_result_lives_until_the_thread_is_joined) {
    for (int by_exit = 0; by_exit < 2; by_exit++) {
        CHECK_EQ(pthread_join(leave_a_result(by_exit), &slot), 0);
        CHECK_EQ(hide(slot), hidden_address_of(object));
        slot = NULL;
        CHECK(is_reclaimed(object));
    }
}

TEST(a_result_dies_when_the_thread_is_detached) {
    CHECK_EQ(pthread_detach(leave_a_result(false)), 0);
    CHECK(is_reclaimed(object));
}

static pthread_key_t key;
static int destructor_rounds;

static void allocate_while_ending(void *value) {
    void *local;
    CHECK_KEPT_WHILE_STOPPED(&local);
    if (++destructor_rounds < 3)
        pthread_setspecific(key, value);
}

static void *set_key(void *unused) {
    pthread_setspecific(key, GC_malloc(1));
    return unused;
}

TEST(a_key_destructor_may_allocate_as_the_thread_ends) {
    GC_init();
    CHECK_EQ(pthread_key_create(&key, allocate_while_ending), 0);
    CHECK_EQ(pthread_join(start(set_key, NULL), NULL), 0);
    CHECK_EQ(destructor_rounds, 3);
    CHECK_KEEPS_ALIVE(&slot);
}

static void allocate_in_every_round(void *value) {
    KEEP(GC_malloc(1));
    pthread_setspecific(key, value);
}

static void *set_key_and_return_an_object(void *unused) {
    return give_a_result(set_key(unused));
}

TEST(a_result_lives_though_a_destructor_allocates_in_the_last_round) {
    GC_init();
    CHECK_EQ(pthread_key_create(&key, allocate_in_every_round), 0);
    pthread_t thread = start(set_key_and_return_an_object, NULL);
    await_stage(1);
    while (syscall(SYS_tgkill, getpid(), returning_thread, 0) == 0)
        sched_yield();
    CHECK(survives(object));
    CHECK_EQ(pthread_join(thread, NULL), 0);
}

static void *outlive_main(void *main_thread) {
    join_foreign_thread((pthread_t)main_thread);
    void *local;
    CHECK_KEEPS_ALIVE(&local);
    CHECK_KEEPS_ALIVE(&slot);
    exit(0);
}

TEST(the_main_thread_may_end_first) {
    start(outlive_main, (void *)pthread_self());
    pthread_exit(GC_malloc(1));
}

static void *allocate_a_little(void *unused) {
    for (size_t size = 16; size < 2000; size *= 2)
        CHECK(GC_malloc(size) != NULL);
    return unused;
}

//@ heavy = true
TEST(threads_that_come_and_go_leave_no_memory_behind) {
    size_t settled = 0;
    for (int i = 0; i < 2000; i++) {
        pthread_t thread = i % 2 ? start(allocate_a_little, NULL) : start_foreign_thread(allocate_a_little, NULL);
        CHECK_EQ(pthread_join(thread, NULL), 0);
        if (i % 100 == 0)
            collect();
        if (i == 400)
            settled = process_status("VmRSS");
    }
    CHECK_LT(process_status("VmRSS"), settled + 4 * KB);
}

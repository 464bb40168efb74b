/* Counts and typed objects shared between threads. */
#define GC_THREADS
#include "node.h"

enum { THREADS = 4 };

static int finished;

/* Runs the workers, and collects for as long as they last. Each gets its number. */
static void collect_beside(void *(*worker)(void *)) {
    pthread_t threads[THREADS];
    for (uintptr_t i = 0; i < THREADS; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, worker, (void *)i), 0);
    reach_stage(1);
    while (__atomic_load_n(&finished, __ATOMIC_ACQUIRE) < THREADS) {
        GC_collect();
        usleep(200);
    }
    for (int i = 0; i < THREADS; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
}

static void *finish(void) {
    __atomic_add_fetch(&finished, 1, __ATOMIC_RELEASE);
    return NULL;
}

static node *shared[2000];

static void *count_up_and_down(void *unused) {
    (void)unused;
    await_stage(1);
    for (int i = 0; i < 50000; i++) {
        GC_incref(shared[0]);
        GC_incref(shared[0]);
        GC_decref(shared[0]);
    }
    return finish();
}

TEST(no_count_is_lost_between_threads) {
    shared[0] = new_counted(NULL, NULL);
    collect_beside(count_up_and_down);
    CHECK_EQ(GC_refcount(shared[0]), 1 + THREADS * 50000);
}

static void *release_all(void *unused) {
    (void)unused;
    await_stage(1);
    for (size_t i = 0; i < COUNT(shared); i++)
        GC_decref(shared[i]);
    return finish();
}

//@ stress = 500
TEST(exactly_one_of_the_releasing_threads_destroys_each_object) {
    for (size_t i = 0; i < COUNT(shared); i++) {
        shared[i] = new_counted(new_counted(NULL, NULL), NULL);
        for (int holders = 1; holders < THREADS; holders++)
            GC_incref(shared[i]);
    }
    collect_beside(release_all);
    CHECK_EQ(destroyed, 2 * COUNT(shared));
}

static __thread bool destroyed_here;

static void note_thread(void *object) {
    (void)object;
    destroyed_here = true;
}

static void *release_and_expect_destroy(void *object) {
    GC_decref(object);
    CHECK(destroyed_here);
    return NULL;
}

TEST(a_thread_that_never_allocated_destroys_what_it_releases) {
    static const GC_type type = {.destroy = note_thread};
    join_foreign_thread(start_foreign_thread(release_and_expect_destroy, GC_rc_new(&type, 16)));
    CHECK(!destroyed_here);
}

enum { ROUNDS = 5000, RING = 3, MAILBOXES = 8 };

static void check_ring(node *ring) {
    node *member = ring;
    for (int i = 0; i < RING; i++, member = member->left)
        CHECK(member->deaths == 0 && GC_refcount(member) > 0);
    CHECK_EQ(member, ring);
}

/* Each ring goes back and forth between a thread's own count and a field of a shared object. */
static void *swap_rings(void *number) {
    uint64_t seed = (uintptr_t)number;
    await_stage(1);
    for (int round = 0; round < ROUNDS; round++) {
        node **mailbox = &shared[next_random(&seed) % MAILBOXES]->left;
        node *received = __atomic_exchange_n(mailbox, new_ring(RING), __ATOMIC_SEQ_CST);
        if (received) {
            check_ring(received);
            store(&received->right, received->left);
            GC_decref(received);
        }
    }
    return finish();
}

//@ stress = 2000
TEST(threads_that_follow_the_ordering_rule_lose_no_ring_and_leak_none) {
    for (int i = 0; i < MAILBOXES; i++)
        shared[i] = new_counted(NULL, NULL);
    collect_beside(swap_rings);
    GC_collect();
    CHECK_EQ(destroyed, (THREADS * ROUNDS - MAILBOXES) * RING);
    for (int i = 0; i < MAILBOXES; i++)
        check_ring(shared[i]->left);
}

static void *build_lists(void *unused) {
    (void)unused;
    await_stage(1);
    for (int round = 0; round < 50; round++) {
        node *list = NULL;
        int length = 0;
        for (int i = 0; i < 200; i++)
            push_node(&list, &mortal_type);
        for (; list; list = list->left, length++)
            CHECK_EQ(list->deaths, 0);
        CHECK_EQ(length, 200);
    }
    return finish();
}

//@ stress = 2000
TEST(every_typed_object_of_every_thread_is_destroyed_once_and_none_early) {
    collect_beside(build_lists);
    GC_set_exact_roots(1);
    GC_collect();
    CHECK_EQ(destroyed, THREADS * 50 * 200);
}

/* Many threads allocating and freeing at once. */
#define GC_THREADS
#include "test.h"

//@ stress = 1000

static bool is_done;

static void run_threads(size_t count, void *(*body)(void *), void (*meanwhile)(void)) {
    pthread_t threads[100];
    for (size_t i = 0; i < count; i++)
        CHECK_EQ(pthread_create(&threads[i], NULL, body, (void *)i), 0);
    meanwhile();
    __atomic_store_n(&is_done, true, __ATOMIC_RELAXED);
    for (size_t i = 0; i < count; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
}

static bool goes_on(void) {
    return !__atomic_load_n(&is_done, __ATOMIC_RELAXED);
}

static void collect_often(void) {
    for (int i = 0; i < 200; i++) {
        GC_collect();
        usleep(100);
    }
}

/* A cell that was handed out twice, or swept while new, shows as the wrong filling. */
static void *allocate_and_free(void *index) {
    unsigned char *recent[64] = {0};
    uint64_t seed = (uintptr_t)index;
    for (size_t step = 0; goes_on(); step++) {
        size_t place = step % COUNT(recent), size = 8 + place % 4 * 16;
        int filling = (uintptr_t)index * COUNT(recent) + place + 1;
        if (recent[place]) {
            CHECK(is_filled(recent[place], filling, size));
            if (next_random(&seed) % 2)
                GC_free(recent[place]);
        }
        recent[place] = GC_malloc(size);
        CHECK(is_filled(recent[place], 0, size));
        memset(recent[place], filling, size);
    }
    return NULL;
}

//@ heavy = true
TEST(a_thread_may_be_stopped_anywhere_in_allocation_and_freeing) {
    run_threads(2, allocate_and_free, collect_often);
}

static void *swap_and_free(void *index) {
    static size_t *mailboxes[16];
    uint64_t seed = (uintptr_t)index;
    for (int step = 0; step < 1500; step++) {
        size_t size = 2 * sizeof(size_t) + next_random(&seed) % (step % 64 ? 100 : 30000);
        size_t *letter = memset(GC_malloc(size), (int)size, size);
        *letter = size;
        letter = __atomic_exchange_n(&mailboxes[step % COUNT(mailboxes)], letter, __ATOMIC_ACQ_REL);
        if (letter) {
            CHECK(is_filled(letter + 1, (int)*letter, *letter - sizeof *letter));
            GC_free(letter);
        }
        if (step % 100 == 0)
            sched_yield();
    }
    return NULL;
}

TEST(one_thread_may_free_what_another_allocated) {
    run_threads(4, swap_and_free, GC_collect);
}

static void *allocate_while_locked_out(void *unused) {
    GC_free(GC_malloc(32));
    reach_stage(1);
    await_stage(2);
    for (int i = 0; i < 4; i++)
        GC_free(GC_malloc(32));
    reach_stage(3);
    return unused;
}

static void hold_the_lock(void) {
    await_stage(1);
    GC_alloc_lock();
    reach_stage(2);
    await_stage(3);
    GC_alloc_unlock();
}

//@ modes = ["plain"]
//@ timeout = 10
TEST(allocating_and_freeing_a_cell_take_no_lock) {
    run_threads(1, allocate_while_locked_out, hold_the_lock);
}

static void *collect_and_check(void *unused) {
    for (int round = 0; round < 3; round++) {
        void *local;
        CHECK(survives(plant(&local, 100)));
    }
    return unused;
}

TEST(threads_may_collect_at_the_same_time) {
    run_threads(4, collect_and_check, GC_collect);
}

static pthread_barrier_t all_there;

static void *hold_a_list(void *unused) {
    void *list = make_list(20);
    pthread_barrier_wait(&all_there);
    pthread_barrier_wait(&all_there);
    check_list(list, 20);
    return unused;
}

static void collect_among_them(void) {
    pthread_barrier_wait(&all_there);
    collect();
    CHECK_GE(statistics().live_objects, 100 * 20);
    pthread_barrier_wait(&all_there);
}

TEST(a_hundred_threads_are_all_scanned) {
    pthread_barrier_init(&all_there, NULL, 101);
    run_threads(100, hold_a_list, collect_among_them);
}

static void *grow_the_heap(void *unused) {
    char *objects[1000];
    await_stage(1);
    for (size_t i = 0; i < COUNT(objects); i++)
        objects[i] = memset(GC_malloc_atomic(64 * KB), 1, 64 * KB);
    for (size_t i = 0; i < COUNT(objects); i++)
        CHECK(is_filled(objects[i], 1, 64 * KB));
    __atomic_store_n(&is_done, true, __ATOMIC_RELAXED);
    return unused;
}

/* Only the main thread's malloc uses the break. Freeing the top of its heap moves the break back. */
static void move_the_break(void) {
    reach_stage(1);
    while (goes_on()) {
        char *pieces[8];
        for (size_t i = 0; i < COUNT(pieces); i++)
            pieces[i] = memset(malloc(100 * KB), 2, 4 * KB);
        for (size_t i = 0; i < COUNT(pieces); i++) {
            CHECK(is_filled(pieces[i], 2, 4 * KB) && !GC_base(pieces[i]));
            free(pieces[i]);
        }
    }
}

//@ heavy = true
TEST(the_heap_grows_soundly_while_malloc_moves_the_break) {
    run_threads(1, grow_the_heap, move_the_break);
}

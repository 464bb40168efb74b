/* Ordinary programs that could make a collector hold far more memory than they use. */
#define GC_THREADS
#include "test.h"

#include <semaphore.h>
#include <sys/resource.h>

//@ heavy = true

static size_t resident_bytes(void) { return process_status("VmRSS") * KB; }
static size_t peak_bytes(void) { return process_status("VmHWM") * KB; }

static long page_faults(void) {
    struct rusage usage;
    CHECK_EQ(getrusage(RUSAGE_SELF, &usage), 0);
    return usage.ru_minflt;
}

static NOINLINE void use_buffer(size_t size) {
    char *buffer = GC_malloc_atomic(size);
    CHECK(buffer);
    for (size_t at = 0; at < size; at += 4 * KB)
        buffer[at] = 1;
    KEEP(buffer);
}

/* Drops 300 buffers of a megabyte, beside a scanned table of numbers below the bound. */
static void check_buffers_die_beside(size_t count, uint64_t bound) {
    uint64_t seed = 3;
    uintptr_t *numbers = GC_malloc(count * sizeof *numbers);
    for (size_t i = 0; i < count; i++)
        numbers[i] = next_random(&seed) % bound;
    for (int i = 0; i < 300; i++)
        use_buffer(MB);
    KEEP(numbers);
    CHECK_LT(peak_bytes(), 24 * MB);
}

//@ flags = ["-no-pie"]
TEST(integers_keep_no_buffers_in_a_program_that_is_not_position_independent) {
    check_buffers_die_beside(4000, 2000 * 1000 * 1000);
}

//@ flags = ["-no-pie"]
TEST(integers_that_hit_every_buffer_near_the_break_keep_none) { check_buffers_die_beside(20000, 1000 * 1000 * 1000); }

TEST(hashes_keep_no_buffers) { check_buffers_die_beside(8000, (uint64_t)1 << 32); }

static sem_t have_worked, may_end;

static void *use_many_sizes_and_wait(void *unused) {
    for (size_t size = 8; size < 8 * KB; size += size / 8) {
        for (int i = 0; i < 8; i++) {
            memset(GC_malloc(size), 0, size);
            memset(GC_malloc_atomic(size), 0, size);
        }
    }
    scrub();
    sem_post(&have_worked);
    while (sem_wait(&may_end) != 0) {
    }
    /* Its blocks are gone, and it gets others. */
    check_list(make_list(1000), 1000);
    return unused;
}

enum { POOL = 100 };

static void start_all(pthread_t *threads) {
    for (size_t i = 0; i < POOL; i++) {
        CHECK_EQ(pthread_create(&threads[i], NULL, use_many_sizes_and_wait, NULL), 0);
        while (sem_wait(&have_worked) != 0) {
        }
    }
}

static void end_all(pthread_t *threads) {
    for (size_t i = 0; i < POOL; i++)
        sem_post(&may_end);
    for (size_t i = 0; i < POOL; i++)
        CHECK_EQ(pthread_join(threads[i], NULL), 0);
}

TEST(idle_threads_give_their_blocks_back) {
    pthread_t threads[POOL];
    start_all(threads);
    GC_gcollect_and_unmap();
    CHECK_LT(GC_get_memory_use(), COUNT(threads) * 64 * KB);
    CHECK_LT(peak_bytes(), 32 * MB);
    end_all(threads);
}

/* Most records give their pages back when their threads end, and must be as good as new after that. */
TEST(a_second_pool_of_threads_takes_no_more_memory) {
    pthread_t threads[POOL];
    for (int pool = 0; pool < 3; pool++) {
        start_all(threads);
        end_all(threads);
        collect();
    }
    CHECK_LT(peak_bytes(), 32 * MB);
}

struct survivor {
    struct survivor *next;
    size_t size;
};

static struct survivor *survivors;

/* Holds 24 MB in objects of one size, then drops all but one in every 64 KB. */
static NOINLINE void spike(size_t size) {
    size_t count = 24 * MB / size;
    void **all = GC_malloc(count * sizeof *all);
    CHECK(all);
    for (size_t i = 0; i < count; i++) {
        struct survivor *object = all[i] = GC_malloc(size - 1);
        CHECK(object);
        if (i % (64 * KB / size) == 0) {
            *object = (struct survivor){survivors, size};
            survivors = object;
        }
    }
    memset(all, 0, count * sizeof *all);
    GC_free(all);
}

static void check_survivors(void) {
    size_t count = 0;
    for (struct survivor *object = survivors; object; object = object->next, count++)
        CHECK_EQ(GC_size(object), object->size);
    CHECK_GE(count, 5 * 24 * MB / (64 * KB));
}

static const size_t spike_sizes[] = {32, 48, 64, 96, 128};

TEST(one_survivor_holds_a_page_and_not_a_block) {
    for (size_t i = 0; i < COUNT(spike_sizes); i++) {
        spike(spike_sizes[i]);
        scrub();
        GC_gcollect_and_unmap();
    }
    /* Their pages are 8 MB, and their blocks 60 MB. */
    CHECK_LT(resident_bytes(), 30 * MB);
    check_survivors();
}

//@ env = { GC_MAXIMUM_HEAP_SIZE = "56M", GC_VERIFY = "1" }
TEST(the_pages_around_survivors_serve_other_sizes) {
    for (size_t i = 0; i < COUNT(spike_sizes); i++)
        spike(spike_sizes[i]);
    check_survivors();
}

TEST(a_buffer_that_some_requests_need_stays_in_memory) {
    for (int request = 0; request < 400; request++) {
        use_buffer(request % 10 ? KB : 4 * MB);
        collect();
    }
    /* To fault it in for each use would take 40,000. */
    CHECK_LT(page_faults(), 10000);
}

TEST(a_huge_buffer_that_is_freed_again_and_again_stays_in_memory) {
    for (int round = 0; round < 12; round++) {
        char *buffer = GC_malloc_atomic(32 * MB);
        memset(buffer, 1, 32 * MB);
        GC_free(buffer);
    }
    CHECK_LT(page_faults(), 4 * 32 * MB / (4 * KB));
}

static void **queue_tail;

/* The roots are exact, since one stale word would keep the rest of the queue under any conservative collector. */
TEST(the_dead_head_of_a_queue_does_not_pile_up) {
    GC_set_exact_roots(1);
    GC_add_roots(&queue_tail, &queue_tail + 1);
    queue_tail = GC_malloc(2 * sizeof(void *));
    for (int i = 0; i < 10000000; i++) {
        void **link = GC_malloc(2 * sizeof(void *));
        *queue_tail = link;
        queue_tail = link;
    }
    CHECK_LE(statistics().threshold_bytes, 4 * MB);
    CHECK_LT(peak_bytes(), 20 * MB);
}

/* Reading the table of an untouched gigabyte would take 512 faults or more. */
TEST(a_sweep_passes_over_heap_that_was_never_used) {
    CHECK(GC_expand_hp(1024 * MB));
    churn(64 * KB, 32);
    long before = page_faults();
    collect();
    CHECK_LT(page_faults() - before, 200);
}

TEST(the_heap_can_grow_straight_to_a_limit_that_is_not_whole_pages) {
    size_t limit = 20 * 1000 * 1000;
    GC_set_max_heap_size(limit);
    GC_INIT();
    CHECK(GC_expand_hp(limit - GC_get_heap_size()));
    CHECK_GT(GC_get_heap_size(), limit - 4 * KB);
    CHECK_LE(GC_get_heap_size(), limit);
    CHECK(!GC_expand_hp(1));
    churn(60 * MB, 100);
    CHECK_LE(GC_get_gc_no(), 6);
}

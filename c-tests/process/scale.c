/* Roots by the thousand. */
#include "test.h"

#include <sys/mman.h>
#include <ucontext.h>

//@ heavy = true

enum { PAGE = 4096, STACK_SIZE = 64 * KB };

static size_t bytes_read(void) {
    if (access("/proc/self/io", R_OK) != 0)
        SKIP("the kernel does not count reads");
    return strtoul(strstr(read_text("/proc/self/io"), "rchar:") + strlen("rchar:"), NULL, 10);
}

static witness *on_main_stack;

static void collect_on_the_fiber(void) {
    enum { ROUNDS = 10 };
    void *local;
    witness *object = plant(&local, 32);
    size_t before = bytes_read();
    for (int round = 0; round < ROUNDS; round++)
        GC_gcollect();
    CHECK_LT(bytes_read() - before, ROUNDS * 8 * KB);
    CHECK(is_intact(object) && is_intact(on_main_stack));
}

/* Listing the mappings would take a quarter of a megabyte each time. */
TEST(a_collection_on_a_fiber_does_not_read_the_list_of_mappings) {
    enum { FIBERS = 2500 };
    static ucontext_t fiber, scheduler;
    void *local;
    char *stacks = map_pages(FIBERS * STACK_SIZE);
    for (size_t i = 0; i < FIBERS; i++)
        CHECK_EQ(mprotect(stacks + i * STACK_SIZE, PAGE, PROT_NONE), 0);
    on_main_stack = plant(&local, 32);
    CHECK_EQ(getcontext(&fiber), 0);
    fiber.uc_stack = (stack_t){.ss_sp = stacks + FIBERS / 2 * STACK_SIZE, .ss_size = STACK_SIZE};
    fiber.uc_link = &scheduler;
    makecontext(&fiber, collect_on_the_fiber, 0);
    CHECK_EQ(swapcontext(&scheduler, &fiber), 0);
    KEEP(&local);
}

TEST(a_hundred_thousand_ranges_may_come_and_go) {
    enum { RANGES = 100000 };
    void *(*ranges)[4] = map_pages(RANGES * sizeof *ranges);
    for (size_t i = RANGES; i-- > 0;)
        GC_add_roots(&ranges[i][0], &ranges[i][2]);
    witness *odd = plant(&ranges[77777][1], 32), *even = plant(&ranges[44444][0], 32);
    witness *between = plant(&ranges[77777][2], 32);
    CHECK(survives(even) && has_died(between));
    for (size_t i = 0; i < RANGES; i += 2)
        GC_remove_roots(&ranges[i][0], &ranges[i][2]);
    CHECK(is_reclaimed(even) && survives(odd));
    GC_remove_roots(ranges, ranges + RANGES);
    CHECK(is_reclaimed(odd));
}

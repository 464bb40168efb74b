/* The collector in unusual programs and processes. */
#include "test.h"

#include <link.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/resource.h>

//@ stress = 100

static void *initialised = &initialised;
static void *zeroed;
static __thread void *per_thread;

static void check_the_roots(void) {
    void *local;
    CHECK_KEEPS_ALIVE(&initialised);
    CHECK_KEEPS_ALIVE(&zeroed);
    CHECK_KEEPS_ALIVE(&per_thread);
    CHECK_KEEPS_ALIVE(&local);
}

static void *check_the_roots_in_a_thread(void *unused) {
    check_the_roots();
    return unused;
}

static void check_both_threads(void) {
    check_the_roots();
    join_foreign_thread(start_foreign_thread(check_the_roots_in_a_thread, NULL));
}

extern const ElfW(Ehdr) __ehdr_start;

//@ flags = ["-fPIE", "-pie"]
TEST(a_position_independent_program_works) {
    CHECK_EQ(__ehdr_start.e_type, ET_DYN);
    check_both_threads();
}

//@ flags = ["-fno-pie", "-no-pie"]
TEST(a_program_at_a_fixed_address_works) {
    CHECK_EQ(__ehdr_start.e_type, ET_EXEC);
    check_both_threads();
}

//@ flags = ["-static"]
//@ link = ["static"]
TEST(a_fully_static_program_works) {
    CHECK_EQ(getauxval(AT_BASE), 0);
    check_both_threads();
}

//@ flags = ["-static-pie"]
//@ link = ["static"]
TEST(a_fully_static_position_independent_program_works) {
    CHECK_EQ(getauxval(AT_BASE), 0);
    check_both_threads();
}

//@ flags = ["-no-pie", "-Wl,-z,max-page-size=0x200000"]
TEST(holes_between_etext_and_end_are_not_read) {
    extern char etext, end;
    size_t holes = 0;
    for (uintptr_t page = (uintptr_t)&etext & ~(uintptr_t)4095; page < (uintptr_t)&end; page += 4096)
        holes += msync((void *)page, 4096, MS_ASYNC) != 0;
    CHECK_GT(holes, 0);
    check_the_roots();
}

TEST(a_name_that_looks_like_fields_of_proc_stat_does_no_harm) {
    if (!is_restarted()) {
        CHECK_EQ(symlink(realpath("/proc/self/exe", NULL), "a) b"), 0);
        restart("./a) b");
    }
    CHECK_CONTAINS(read_text("/proc/self/stat"), "(a) b)");
    check_the_roots();
}

TEST(proc_is_not_needed) {
    if (!is_restarted()) {
        cover_folder("/proc");
        restart(NULL);
    }
    CHECK_NE(access("/proc/self", F_OK), 0);
    check_both_threads();
}

TEST(an_unlimited_stack_is_scanned) {
    if (!is_restarted()) {
        if (setrlimit(RLIMIT_STACK, &(struct rlimit){RLIM_INFINITY, RLIM_INFINITY}) != 0)
            SKIP("the stack has a hard limit");
        restart(NULL);
    }
    check_the_roots();
}

TEST(no_spare_descriptor_is_needed) {
    CHECK_EQ(setrlimit(RLIMIT_NOFILE, &(struct rlimit){3, 3}), 0);
    check_both_threads();
}

TEST(the_heap_grows_by_moving_the_break) {
    char *before = sbrk(0), *object = GC_malloc_atomic(4 * MB);
    CHECK(before <= object && object + 4 * MB <= (char *)sbrk(0));
}

TEST(the_heap_grows_when_the_break_cannot_move) {
    void *wall = (void *)(((uintptr_t)sbrk(0) + 2 * 4096) & ~(uintptr_t)4095);
    CHECK_EQ(mmap(wall, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0), wall);
    check_the_roots();
    churn(2 * MB, MB);
}

TEST(malloc_and_odd_moves_of_the_break_interleave_with_growth) {
    enum { ROUNDS = 24, SIZE = 100 * KB };
    char *collected[ROUNDS], *allocated[ROUNDS], *taken[ROUNDS];
    for (int i = 0; i < ROUNDS; i++) {
        collected[i] = memset(GC_malloc(SIZE), 1, SIZE);
        taken[i] = memset(sbrk(i * 37 + 1), 2, i * 37 + 1);
        allocated[i] = memset(malloc(SIZE), 3, SIZE);
        churn(2 * SIZE, SIZE);
    }
    collect();
    GC_gcollect_and_unmap();
    for (int i = 0; i < ROUNDS; i++) {
        CHECK(is_filled(collected[i], 1, SIZE));
        CHECK(is_filled(taken[i], 2, i * 37 + 1) && is_filled(allocated[i], 3, SIZE));
        CHECK(!GC_base(taken[i]) && !GC_base(allocated[i]));
        free(allocated[i]);
    }
    check_the_roots();
}

TEST(words_that_point_anywhere_near_the_heap_do_no_harm) {
    enum { WORDS = 20000 };
    void *list = make_list(100);
    uintptr_t *noise = GC_malloc(WORDS * sizeof *noise);
    uint64_t seed = 1;
    for (int round = 0; round < 4; round++) {
        for (size_t i = 0; i < WORDS; i++)
            noise[i] = i % 8 ? (uintptr_t)list - MB + next_random(&seed) % (4 * MB) : (uintptr_t)next_random(&seed);
        churn(200 * KB, 2000 << 2 * round);
        collect();
    }
    check_list(list, 100);
    KEEP(noise);
}

/* Limits, namespaces, special pages and libc's own locks. */
//@ link = ["preload"]
//@ flags = ["-fno-builtin"]
//@ linked = ["forking"]
//@ except = ["stress"]
#include "blocks.h"

#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/personality.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>

enum { PAGE = 4096, GUARD_INSTALL = 102 };

/* Without randomisation, mappings begin 128 MiB below the stack. */
TEST(raising_the_stack_limit_hides_no_mapping) {
    struct rlimit limit;
    if (!is_restarted()) {
        if (personality(ADDR_NO_RANDOMIZE) < 0)
            SKIP("randomisation cannot be turned off");
        restart(NULL);
    }
    CHECK_EQ(getrlimit(RLIMIT_STACK, &limit), 0);
    limit.rlim_cur = limit.rlim_max;
    CHECK_EQ(setrlimit(RLIMIT_STACK, &limit), 0);
    CHECK_KEEPS_ALIVE(map_pages(PAGE));
}

static NOINLINE witness *set_alternate_stack(void) {
    stack_t *stack = map_pages(sizeof *stack);
    stack->ss_size = 64 * KB;
    witness *block = plant(&stack->ss_sp, stack->ss_size);
    CHECK_EQ(sigaltstack(stack, NULL), 0);
    stack->ss_sp = NULL;
    return block;
}

TEST(an_alternate_stack_lives_while_the_kernel_points_to_it) {
    witness *block = set_alternate_stack();
    CHECK(survives(block));
    CHECK_EQ(sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, NULL), 0);
    CHECK(is_reclaimed(block));
}

static char *map_shared(size_t size) {
    char *region = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(region != MAP_FAILED);
    return region;
}

TEST(a_guard_page_from_madvise_is_stepped_over) {
    char *regions[] = {map_pages(3 * PAGE), map_shared(3 * PAGE)};
    for (size_t i = 0; i < COUNT(regions); i++) {
        if (madvise(regions[i] + PAGE, PAGE, GUARD_INSTALL) != 0)
            SKIP("the kernel has no such guard pages");
        CHECK_KEEPS_ALIVE(regions[i] + 2 * PAGE);
    }
}

TEST(a_shared_region_is_read_only_where_it_holds_data) {
    struct sysinfo system;
    if (sysinfo(&system) != 0 || system.totalswap != 0)
        SKIP("a page might be in swap");
    char *region = map_shared(64 * MB);
    witness *block = plant(region + 32 * MB, 48);
    /* The data stays, though this process no longer maps it. */
    CHECK_EQ(madvise(region, 64 * MB, MADV_DONTNEED), 0);
    CHECK(survives(block));
    CHECK_LT(process_status("RssShmem") * KB, 16 * MB);
}

extern void (*before_fork)(void);

static void do_nothing(void) {}

static void *allocate_at_stage_1(void *unused) {
    await_stage(1);
    free(filled_block(100 * KB, JUNK));
    reach_stage(2);
    return unused;
}

static void wait_for_an_allocation(void) {
    reach_stage(1);
    await_stage(2);
}

TEST(a_librarys_fork_handler_may_wait_for_a_thread_that_allocates) {
    pthread_t thread = start_foreign_thread(allocate_at_stage_1, NULL);
    before_fork = wait_for_an_allocation;
    CHECK_EQ(in_child(do_nothing), 0);
    join_foreign_thread(thread);
}

/* fflush(NULL) calls this with the list of streams locked. The pause lets the fork get as far as it can. */
static ssize_t allocate_during_the_fork(void *cookie, const char *bytes, size_t size) {
    (void)cookie, (void)bytes;
    reach_stage(1);
    await_stage(2);
    usleep(10000);
    free(filled_block(100 * KB, JUNK));
    return size;
}

static void *flush_everything(void *unused) {
    fputc('x', fopencookie(NULL, "w", (cookie_io_functions_t){.write = allocate_during_the_fork}));
    fflush(NULL);
    return unused;
}

static void announce_the_fork(void) {
    reach_stage(2);
}

static void *open_a_stream(void *unused) {
    free(read_text("/proc/self/status"));
    return unused;
}

static void open_a_stream_elsewhere(void) {
    join_foreign_thread(start_foreign_thread(open_a_stream, NULL));
}

TEST(a_fork_lets_the_holder_of_the_stream_list_allocate) {
    pthread_t thread = start_foreign_thread(flush_everything, NULL);
    await_stage(1);
    before_fork = announce_the_fork;
    CHECK_EQ(in_child(open_a_stream_elsewhere), 0);
    join_foreign_thread(thread);
    open_a_stream_elsewhere();
}

static void *courier;

static void collect_beside_a_thread(void) {
    witness *block = plant(&courier, 48);
    pthread_t thread = start_foreign_thread(hold_between_stages, &courier);
    await_stage(1);
    GC_word before = GC_get_gc_no();
    CHECK(survives(block));
    CHECK_GT(GC_get_gc_no(), before);
    reach_stage(2);
    join_foreign_thread(thread);
}

TEST(threads_are_found_when_proc_belongs_to_an_outer_pid_namespace) {
    if (unshare(CLONE_NEWPID) != 0 && unshare(CLONE_NEWUSER | CLONE_NEWPID) != 0)
        SKIP("PID namespaces are not allowed here");
    CHECK_EQ(in_child(collect_beside_a_thread), 0);
}

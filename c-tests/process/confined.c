/* The preload library among unusual mappings, and in a process that has given up its rights. */
//@ link = ["preload"]
//@ flags = ["-fno-builtin"]
//@ except = ["stress"]
#include "test.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/shm.h>

enum { PAGE = 4096, WRITABLE = PROT_READ | PROT_WRITE, NOBODY = 65534 };

static void check_mapping(void *start) {
    if (start == MAP_FAILED)
        SKIP("such a mapping cannot be made here");
    CHECK_KEEPS_ALIVE(start);
}

TEST(a_mapping_for_writing_alone_is_a_root) {
    check_mapping(mmap(NULL, PAGE, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
}

TEST(mappings_of_a_nameless_file_in_dev_shm_are_roots) {
    int file = open("/dev/shm", O_TMPFILE | O_RDWR, 0600);
    if (file < 0 || ftruncate(file, PAGE) != 0)
        SKIP("/dev/shm cannot be used");
    check_mapping(mmap(NULL, PAGE, WRITABLE, MAP_PRIVATE, file, 0));
    check_mapping(mmap(NULL, PAGE, WRITABLE, MAP_SHARED, file, 0));
}

TEST(a_system_v_segment_is_a_root) {
    int segment = shmget(IPC_PRIVATE, PAGE, 0600);
    void *start = shmat(segment, NULL, 0);
    shmctl(segment, IPC_RMID, NULL);
    check_mapping(start);
}

TEST(a_shared_huge_page_is_a_root) {
    check_mapping(mmap(NULL, 2 * MB, WRITABLE, MAP_SHARED | MAP_ANONYMOUS | MAP_HUGETLB, -1, 0));
}

static void check_reclaiming_after(void (*confine)(void)) {
    char *sparse = mmap(NULL, 512 * MB, WRITABLE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    CHECK(sparse != MAP_FAILED);
    witness *kept = plant(sparse + 300 * MB, 48);
    confine();
    for (int i = 0; i < 10000; i++)
        KEEP(memset(malloc(4000), 1, 4000));
    CHECK_LT(GC_get_heap_size(), 24 * MB);
    CHECK(survives(kept));
    CHECK_KEEPS_ALIVE(sparse + 100 * MB);
}

static void change_root(void) {
    if (chroot(".") != 0)
        SKIP("the root may not be changed");
}

//@ heavy = true
//@ env = { GC_ENABLE_INCREMENTAL = "0" }
TEST(memory_is_reclaimed_after_chroot) {
    check_reclaiming_after(change_root);
}

static void change_user(void) {
    if (setuid(NOBODY) != 0)
        CHECK_EQ(prctl(PR_SET_DUMPABLE, 0, 0, 0, 0), 0);
}

//@ heavy = true
//@ env = { GC_ENABLE_INCREMENTAL = "0" }
TEST(memory_is_reclaimed_after_setuid) {
    check_reclaiming_after(change_user);
}

static void use_up_descriptors(void) {
    CHECK_EQ(setrlimit(RLIMIT_NOFILE, &(struct rlimit){3, 3}), 0);
}

//@ heavy = true
TEST(memory_is_reclaimed_with_no_descriptor_to_spare) {
    check_reclaiming_after(use_up_descriptors);
}

static void *courier;

//@ stderr = ["^gleaner: no memory is reclaimed while the collector cannot list the threads in /proc"]
//@ stderr_lines = 1
//@ modes = ["plain"]
TEST(a_threaded_process_without_proc_keeps_everything_and_says_so_once) {
    witness *block = plant(&courier, 48);
    pthread_t thread = start_foreign_thread(hold_between_stages, &courier);
    await_stage(1);
    change_root();
    CHECK(survives(block) && survives(block));
    reach_stage(2);
    join_foreign_thread(thread);
}

static void *allocate_at_stage_1(void *unused) {
    await_stage(1);
    KEEP(malloc(100 * KB));
    reach_stage(2);
    return unused;
}

static void wait_for_an_allocation(void) {
    if (getenv("WAITS_IN_FORK")) {
        reach_stage(1);
        await_stage(2);
    }
}

static void register_early(void) {
    pthread_atfork(wait_for_an_allocation, NULL, NULL);
}

__attribute__((section(".preinit_array"), used)) static void (*const before_constructors)(void) = register_early;

static void do_nothing(void) {}

/* Only the last library to ask is initialised first, so the program registers its handler before our constructor. */
//@ linked = ["first"]
//@ env = { WAITS_IN_FORK = "1" }
TEST(an_early_fork_handler_may_wait_for_a_thread_that_allocates) {
    pthread_t thread = start_foreign_thread(allocate_at_stage_1, NULL);
    CHECK_EQ(in_child(do_nothing), 0);
    join_foreign_thread(thread);
}

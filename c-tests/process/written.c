/* The tracking of written pages, beside a program that has its own business with the kernel. */
#include "../incremental/cycle.h"
#include "../incremental/minor.h"

#include <linux/capability.h>
#include <linux/io_uring.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>

//@ heavy = true
//@ modes = ["plain"]
//@ env = { GC_LOG = "summary", GC_LOG_FILE = "log", GC_ENABLE_INCREMENTAL = "0" }

enum { PAGE = 4096, USER_MODE_ONLY = 1 };

static void *volatile old_list;

static void start_minors(void) {
    require_minors();
    old_list = make_list(400000);
    for (int round = 0; !next_is_minor(); round++)
        CHECK_LT(round, 8);
}

static struct {
    int descriptor, pipe[2];
    struct io_uring_params layout;
    char *queues;
    struct io_uring_sqe *request;
} ring;

static void pin(void *start, size_t size) {
    ring.descriptor = syscall(SYS_io_uring_setup, 1, &ring.layout);
    struct iovec buffer = {start, size};
    if (ring.descriptor < 0 || syscall(SYS_io_uring_register, ring.descriptor, IORING_REGISTER_BUFFERS, &buffer, 1))
        SKIP("io_uring is not available");
    CHECK_EQ(pipe(ring.pipe), 0);
    ring.queues = mmap64(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, ring.descriptor, IORING_OFF_SQ_RING);
    ring.request = mmap64(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, ring.descriptor, IORING_OFF_SQES);
}

static void unpin(void) {
    CHECK_EQ(syscall(SYS_io_uring_register, ring.descriptor, IORING_UNREGISTER_BUFFERS, NULL, 0), 0);
    CHECK_EQ(munmap(ring.queues, PAGE), 0);
    CHECK_EQ(munmap(ring.request, PAGE), 0);
    ring.queues = NULL;
}

/* The kernel stores the pointer, through its own mapping of the pinned page. */
static NOINLINE void move_by_ring(void **to, void **from) {
    CHECK_EQ(write(ring.pipe[1], from, sizeof *from), sizeof *from);
    *ring.request = (struct io_uring_sqe){
        .opcode = IORING_OP_READ_FIXED, .fd = ring.pipe[0], .addr = (uintptr_t)to, .len = sizeof *to};
    __atomic_add_fetch((unsigned *)(ring.queues + ring.layout.sq_off.tail), 1, __ATOMIC_SEQ_CST);
    CHECK_EQ(syscall(SYS_io_uring_enter, ring.descriptor, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0L), 1);
    __atomic_add_fetch((unsigned *)(ring.queues + ring.layout.cq_off.head), 1, __ATOMIC_SEQ_CST);
    CHECK(*to == *from);
    *from = NULL;
}

static void **slot;

static void pin_an_old_page(void) {
    slot = (void **)GC_malloc(64 * KB) + KB;
    start_minors();
    pin(slot, PAGE);
}

static void check_stores_by_ring(void) {
    static void *courier;
    for (int round = 0; round < 4; round++) {
        witness *young = plant(&courier, 48);
        move_by_ring(slot, &courier);
        if (round == 3)
            unpin();
        await_collection();
        CHECK(is_intact(young));
    }
}

TEST(a_pointer_that_the_kernel_stores_in_a_pinned_page_keeps_a_young_object) {
    pin_an_old_page();
    check_stores_by_ring();
}

TEST(so_it_does_after_the_process_has_given_up_its_capabilities) {
    pin_an_old_page();
    /* Only a privileged process may shrink its bounding set. */
    CHECK(prctl(PR_CAPBSET_DROP, CAP_IPC_LOCK, 0, 0, 0) == 0 || errno == EPERM);
    struct __user_cap_header_struct header = {_LINUX_CAPABILITY_VERSION_3, 0};
    struct __user_cap_data_struct none[2] = {{0}};
    CHECK_EQ(syscall(SYS_capset, &header, none), 0);
    check_stores_by_ring();
}

TEST(other_shared_mappings_do_not_count_as_pinned) {
    int files[] = {syscall(SYS_memfd_create, "m", 0), syscall(SYS_memfd_create, "a name longer than a ring's", 0)};
    for (size_t i = 0; i < COUNT(files); i++)
        CHECK(mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, files[i], 0) != MAP_FAILED);
    start_minors();
    CHECK(next_is_minor());
}

static void pin_the_near_array(void) {
    pin(near, MOVERS * sizeof *near);
}

static void move_inward_by_ring(void **to, void **from) {
    bool is_pinned = ring.queues && to >= near && to < near + MOVERS;
    (is_pinned ? move_by_ring : move_by_store)(to, from);
}

TEST(incremental_mode_pauses_while_memory_is_pinned) {
    require_concurrency();
    build_chain();
    plant_movers();
    run_cycle_while_moving(move_inward_by_ring, pin_the_near_array);
    run_cycle_while_moving(move_inward_by_ring, NULL);
    CHECK(!GC_is_incremental_mode());
    unpin();
    while (process_status("VmPin") > 0)
        usleep(1000);
    await_collection();
    await_collection();
    CHECK(GC_is_incremental_mode());
    run_cycle_while_moving(move_by_store, NULL);
}

static void *volatile buffers[8];

static void register_a_buffer(void *buffer) {
    static size_t count;
    /* No one serves the faults, so no page may be missing when the buffer is scanned. */
    buffers[count++] = memset(buffer, 0, 4 * PAGE);
    int faults = syscall(SYS_userfaultfd, USER_MODE_ONLY);
    struct uffdio_register range = {{((uintptr_t)buffer + 2 * PAGE) & -PAGE, PAGE}, UFFDIO_REGISTER_MODE_MISSING, 0};
    CHECK_EQ(ioctl(faults, UFFDIO_API, &(struct uffdio_api){.api = UFFD_API}), 0);
    CHECK_EQ(ioctl(faults, UFFDIO_REGISTER, &range), 0);
}

TEST(the_program_may_use_userfaultfd_between_minor_collections) {
    void *old_buffer = GC_malloc_atomic(64 * KB);
    start_minors();
    register_a_buffer(old_buffer);
    register_a_buffer(GC_malloc_atomic(16 * KB));
    register_a_buffer(GC_malloc(64 * KB));
    CHECK(next_is_minor());
    check_list(old_list, 400000);
}

//@ env = { GC_LOG = "summary", GC_LOG_FILE = "log", GC_ENABLE_INCREMENTAL = "1", GC_PAUSE_TIME_TARGET = "0" }
TEST(and_on_a_buffer_among_old_objects_between_concurrent_ones) {
    static void *volatile lists[32], *volatile gaps[32];
    require_concurrency();
    for (size_t i = 0; i < COUNT(lists); i++) {
        lists[i] = make_list(20000);
        gaps[i] = GC_malloc(64 * KB);
    }
    start_minors();
    for (size_t i = 0; i < COUNT(gaps); i++)
        GC_free(gaps[i]);
    for (size_t i = 0; i < COUNT(buffers); i++)
        register_a_buffer(GC_malloc_atomic(64 * KB));
}

static void register_a_new_buffer(void) {
    register_a_buffer(GC_malloc_atomic(64 * KB));
}

TEST(the_program_may_use_userfaultfd_during_a_concurrent_collection) {
    require_concurrency();
    build_chain();
    plant_movers();
    register_a_buffer(GC_malloc(64 * KB));
    for (int round = 0; round < 3; round++)
        run_cycle_while_moving(move_by_store, register_a_new_buffer);
    CHECK(GC_is_incremental_mode());
}

static void *run_cycles_after(void *main_thread) {
    join_foreign_thread((pthread_t)main_thread);
    GC_enable_incremental();
    CHECK(GC_is_incremental_mode());
    build_chain();
    plant_movers();
    run_cycle_while_moving(move_by_store, NULL);
    exit(0);
}

TEST(writes_are_tracked_after_the_main_thread_has_ended) {
    require_minors();
    start_foreign_thread(run_cycles_after, (void *)pthread_self());
    pthread_exit(NULL);
}

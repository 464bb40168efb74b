/* Seccomp filters: one that kills gets no unusual call, and one that refuses costs no object. */
//@ except = ["stress"]
#include "test.h"

#include <linux/filter.h>
#include <linux/futex.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#ifndef SYS_mmap2
#define SYS_mmap2 SYS_mmap
#endif
#ifndef SYS_clock_gettime64
#define SYS_clock_gettime64 SYS_clock_gettime
#endif
#ifndef SYS_futex_time64
#define SYS_futex_time64 SYS_futex
#endif

static void install(struct sock_filter *code, size_t length) {
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &(struct sock_fprog){length, code}))
        SKIP("seccomp filters are not available");
}

/* The calls that docs/processes.md lists, and what a case needs to report and end. */
static void kill_for_unlisted_calls(void) {
    static const unsigned allowed[] = {
        SYS_brk,          SYS_mmap2,          SYS_munmap,        SYS_madvise,         SYS_futex,
        SYS_futex_time64, SYS_openat,         SYS_read,          SYS_close,           SYS_getpid,
        SYS_gettid,       SYS_tgkill,         SYS_rt_sigaction,  SYS_rt_sigprocmask,  SYS_rt_sigreturn,
        SYS_sched_yield,  SYS_clock_gettime,  SYS_clock_gettime64, SYS_write,         SYS_exit_group,
    };
    struct sock_filter code[COUNT(allowed) + 3] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0)};
    for (size_t i = 0; i < COUNT(allowed); i++)
        code[i + 1] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, allowed[i], COUNT(allowed) - i, 0);
    code[COUNT(allowed) + 1] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS);
    code[COUNT(allowed) + 2] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
    install(code, COUNT(code));
}

static void work_with_a_large_heap(void) {
    static void *list;
    list = make_list(600000);
    churn(100 * MB, 1000);
    collect();
    check_list(list, 600000);
    CHECK_LT(GC_get_heap_size(), 80 * MB);
}

//@ heavy = true
//@ modes = ["plain"]
//@ env = { GC_ENABLE_INCREMENTAL = "0", GC_GENERATIONAL = "0" }
TEST(a_program_of_one_thread_lives_on_the_listed_calls) {
    kill_for_unlisted_calls();
    work_with_a_large_heap();
}

static witness *held;

static void *hold_for_ever(void *unused) {
    void *local;
    held = plant(&local, 32);
    reach_stage(1);
    await_stage(2);
    KEEP(&local);
    return unused;
}

static void start_holder(void) {
    start_foreign_thread(hold_for_ever, NULL);
    await_stage(1);
}

//@ heavy = true
//@ modes = ["plain"]
//@ env = { GC_ENABLE_INCREMENTAL = "0" }
TEST(a_program_of_two_threads_lives_on_the_listed_calls) {
    unsetenv("GC_GENERATIONAL");
    start_holder();
    kill_for_unlisted_calls();
    work_with_a_large_heap();
    CHECK(survives(held));
}

static __thread void *own_variable;

static void check_every_root(void) {
    static void *global;
    void *local;
    pthread_key_t keys[40];
    for (size_t i = 0; i < COUNT(keys); i++)
        CHECK_EQ(pthread_key_create(&keys[i], NULL), 0);
    witness *under_key = plant(&global, 32);
    pthread_setspecific(keys[COUNT(keys) - 1], global);
    CHECK_KEEPS_ALIVE(&global);
    CHECK_KEEPS_ALIVE(&local);
    CHECK_KEEPS_ALIVE(&own_variable);
    CHECK(survives(held) && is_intact(under_key));
}

static void refuse_futex_operation(unsigned operation) {
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_futex, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[1])),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, operation, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    install(code, COUNT(code));
}

TEST(memory_is_probed_another_way_if_the_futex_is_refused) {
    start_holder();
    refuse_futex_operation(FUTEX_WAIT_BITSET_PRIVATE);
    check_every_root();
}

//@ stderr = ["^gleaner: no memory is reclaimed while the kernel will not say which memory can be read$"]
//@ stderr_lines = 1
TEST(nothing_is_freed_if_memory_cannot_be_probed_at_all) {
    witness *object = plant(&own_variable, 32);
    refuse_futex_operation(FUTEX_WAIT_BITSET_PRIVATE);
    refuse_call(SYS_rt_sigprocmask, EPERM);
    CHECK(survives(object) && survives(object));
}

static unsigned refused;

static void check_every_root_despite_the_refusal(void) {
    start_holder();
    refuse_call(refused, EPERM);
    check_every_root();
}

//@ env = { GC_ENABLE_INCREMENTAL = "0" }
TEST(collections_go_on_whichever_call_is_refused) {
    const unsigned calls[] = {SYS_openat,  SYS_read,   SYS_pread64,     SYS_madvise, SYS_mremap,
                              SYS_mincore, SYS_tgkill, SYS_sigaltstack, SYS_ioctl,   SYS_rt_tgsigqueueinfo};
    for (size_t i = 0; i < COUNT(calls); i++) {
        refused = calls[i];
        if (in_child(check_every_root_despite_the_refusal) != 0)
            FAIL("with system call %u refused", refused);
    }
}

//@ stderr = ["^gleaner: no memory is reclaimed while the collector cannot signal the other threads"]
//@ stderr_lines = 1
TEST(nothing_is_freed_if_threads_cannot_be_signalled) {
    start_holder();
    refuse_call(SYS_tgkill, EPERM);
    refuse_call(SYS_rt_tgsigqueueinfo, EPERM);
    CHECK(survives(held) && survives(held));
}

static NOINLINE witness *arm_a_block_as_alternate_stack(void) {
    stack_t *stack = map_pages(sizeof *stack);
    witness *block = plant(&stack->ss_sp, stack->ss_size = 64 * KB);
    CHECK_EQ(sigaltstack(stack, NULL), 0);
    stack->ss_sp = NULL;
    return block;
}

//@ link = ["preload"]
TEST(an_alternate_stack_lives_though_the_kernel_will_not_name_it) {
    witness *block = arm_a_block_as_alternate_stack();
    refuse_call(SYS_sigaltstack, EPERM);
    collect();
    CHECK(!has_died(block));
}

//@ modes = ["incremental"]
//@ stderr = ['^gleaner: incremental mode is off: .*\(a seccomp filter refuses userfaultfd']
//@ stderr_lines = 1
TEST(the_user_is_told_once_why_incremental_mode_is_refused) {
    refuse_call(SYS_userfaultfd, EPERM);
    churn(10 * MB, 4000);
    GC_enable_incremental();
    CHECK(!GC_is_incremental_mode());
}

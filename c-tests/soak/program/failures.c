/* Seeded failures of the collector's system calls. The Makefile has the linker send each of these functions here. */
#include "soak.h"

#include <errno.h>
#include <linux/futex.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>

/* The share of an unlucky thread's calls that fail. */
enum { ONE_IN = 24 };

/* Zero in a thread whose calls all succeed. It is apart from the sequence of actions, which must not depend on timing. */
static __thread uint64_t luck;
static __thread bool is_stopping_the_world;

void make_unlucky(void) {
    luck = 1 + below(UINT32_MAX / 2);
}

static void note_stops(GC_EventType event) {
    if (event == GC_EVENT_PRE_STOP_WORLD || event == GC_EVENT_POST_START_WORLD)
        is_stopping_the_world = event == GC_EVENT_PRE_STOP_WORLD;
}

void start_failures(void) {
    GC_set_on_collection_event(note_stops);
}

/* Decides whether a call fails, and if so sets errno to one of the two. */
static bool fails(int error, int other_error) {
    if (luck == 0)
        return false;
    luck = (luck * 6364136223846793005u + 1442695040888963407u) | 1;
    if ((luck >> 33) % ONE_IN != 0)
        return false;
    errno = luck >> 63 ? error : other_error;
    count(FAILED_CALLS);
    return true;
}

static bool call_fails(long number, const long *arguments) {
    switch (number) {
    case SYS_openat:
        return fails(EMFILE, ENOENT);
    case SYS_read:
    case SYS_pread64:
    case SYS_getdents64:
        return fails(EINTR, EIO);
    case SYS_userfaultfd:
    case SYS_fcntl:
        return fails(EMFILE, EPERM);
    case SYS_ioctl:
    case SYS_madvise:
    case SYS_mincore:
        return fails(EAGAIN, EPERM);
    case SYS_rt_tgsigqueueinfo:
        return fails(EAGAIN, ENOSYS);
    case SYS_tgkill:
        return fails(EAGAIN, EAGAIN);
    case SYS_futex:
        return arguments[1] == FUTEX_WAIT_BITSET_PRIVATE && fails(EPERM, ENOSYS);
    default:
        return false;
    }
}

long __real_syscall(long number, ...);
long __wrap_syscall(long number, ...) {
    long arguments[6];
    va_list list;
    va_start(list, number);
    for (size_t i = 0; i < COUNT(arguments); i++)
        arguments[i] = va_arg(list, long);
    va_end(list);
    if (call_fails(number, arguments))
        return -1;
    return __real_syscall(number, arguments[0], arguments[1], arguments[2], arguments[3], arguments[4], arguments[5]);
}

/* At any other time, the program would rightly be told that memory has run out. */
void *__real_mmap(void *start, size_t size, int access, int flags, int file, off_t offset);
void *__wrap_mmap(void *start, size_t size, int access, int flags, int file, off_t offset) {
    if (is_stopping_the_world && fails(ENOMEM, EAGAIN))
        return MAP_FAILED;
    return __real_mmap(start, size, access, flags, file, offset);
}

void *__real_mremap(void *start, size_t size, size_t new_size, int flags, ...);
void *__wrap_mremap(void *start, size_t size, size_t new_size, int flags, void *new_start) {
    return fails(ENOMEM, EPERM) ? MAP_FAILED : __real_mremap(start, size, new_size, flags, new_start);
}

int __real_madvise(void *start, size_t size, int advice);
int __wrap_madvise(void *start, size_t size, int advice) {
    return fails(EAGAIN, EINVAL) ? -1 : __real_madvise(start, size, advice);
}

int __real_sigaltstack(const stack_t *stack, stack_t *old);
int __wrap_sigaltstack(const stack_t *stack, stack_t *old) {
    return fails(EPERM, ENOSYS) ? -1 : __real_sigaltstack(stack, old);
}

int __real_sysinfo(struct sysinfo *system);
int __wrap_sysinfo(struct sysinfo *system) {
    return fails(EPERM, ENOSYS) ? -1 : __real_sysinfo(system);
}

/* Only the collector gives its threads attributes. */
int __real_pthread_create(pthread_t *thread, const pthread_attr_t *how, void *(*body)(void *), void *argument);
int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *how, void *(*body)(void *), void *argument) {
    return how && fails(EAGAIN, EAGAIN) ? EAGAIN : __real_pthread_create(thread, how, body, argument);
}

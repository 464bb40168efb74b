/* A profiling timer whose handler unwinds, with every signal blocked, as libunwind does. */
#include "soak.h"

#include <errno.h>
#include <execinfo.h>
#include <link.h>
#include <signal.h>
#include <sys/time.h>

static int look_at_module(struct dl_phdr_info *module, size_t size, void *data) {
    (void)module, (void)size, (void)data;
    return 0;
}

/* On i686, glibc's memcpy has a wrong unwind table, so only the program is unwound. The collector is part of that. */
static bool can_unwind_from(const ucontext_t *context) {
#ifdef __i386__
    extern char __executable_start, etext;
    uintptr_t here = context->uc_mcontext.gregs[REG_EIP];
    return (uintptr_t)&__executable_start <= here && here < (uintptr_t)&etext;
#else
    (void)context;
    return true;
#endif
}

static void take_sample(int signal_number, siginfo_t *info, void *context) {
    (void)signal_number, (void)info;
    int error = errno;
    void *frames[16];
    if (can_unwind_from(context))
        backtrace(frames, COUNT(frames));
    dl_iterate_phdr(look_at_module, NULL);
    count(SAMPLES);
    errno = error;
}

void start_profiler(void) {
    void *frame;
    /* The first call loads the unwinder, which no handler may do. */
    backtrace(&frame, 1);
    struct sigaction action = {.sa_sigaction = take_sample, .sa_flags = SA_RESTART | SA_SIGINFO};
    sigfillset(&action.sa_mask);
    REQUIRE(sigaction(SIGPROF, &action, NULL) == 0);
    REQUIRE(setitimer(ITIMER_PROF, &(struct itimerval){{0, 1000}, {0, 1000}}, NULL) == 0);
}

void stop_sampling_this_thread(void) {
    sigset_t timer;
    sigemptyset(&timer);
    sigaddset(&timer, SIGPROF);
    REQUIRE(pthread_sigmask(SIG_BLOCK, &timer, NULL) == 0);
}

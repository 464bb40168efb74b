/* Makes each new thread known to the collector before it runs. gc.h includes
 * this when GC_THREADS is defined. Define GC_NO_THREAD_REDIRECTS to get the
 * functions without the macros that put them in place of the system's.
 *
 * Each takes the arguments, and gives the results, of the function it wraps. */
#ifndef GC_PTHREAD_REDIRECTS_H
#define GC_PTHREAD_REDIRECTS_H

#include "gc.h"

/* The system declares its own names first, so that the macros miss them. */
#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>

/* How javaxfc.h names a thread. */
#ifndef GC_SUSPEND_THREAD_ID
#define GC_SUSPEND_THREAD_ID pthread_t
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* argument stays alive until the thread has it, and the thread's result until
 * it is joined or detached. */
int GC_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*start)(void *),
                      void *argument);
int GC_pthread_join(pthread_t thread, void **result);
int GC_pthread_detach(pthread_t thread);
int GC_pthread_cancel(pthread_t thread);
void GC_pthread_exit(void *result) GC_ATTRIBUTE(__noreturn__);

/* Never blocks the signal that stops threads. Strict ISO C has no sigset_t. */
#ifdef SIG_BLOCK
int GC_pthread_sigmask(int how, const sigset_t *set, sigset_t *old_set);
#endif

/* Plain dlopen is as safe: a library's data is a root however it was loaded. */
void *GC_dlopen(const char *path, int flags);

#ifdef __cplusplus
}
#endif

#if !defined(GC_NO_THREAD_REDIRECTS) && !defined(GC_USE_LD_WRAP)
#define pthread_create GC_pthread_create
#define pthread_join GC_pthread_join
#define pthread_detach GC_pthread_detach
#define pthread_exit GC_pthread_exit
#ifndef GC_NO_PTHREAD_CANCEL
#define pthread_cancel GC_pthread_cancel
#endif
#ifndef GC_NO_PTHREAD_SIGMASK
#define pthread_sigmask GC_pthread_sigmask
#endif
#ifndef GC_NO_DLOPEN
#define dlopen GC_dlopen
#endif
#endif

#endif

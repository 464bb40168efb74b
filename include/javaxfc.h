/* Finalization at exit, and suspending one thread. */
#ifndef JAVAXFC_H
#define JAVAXFC_H

#include "gc.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Runs every registered finalizer, in no order, whether or not its object is
 * reachable, and then any that those register, until none is left. */
void GC_finalize_all(void);

#ifndef GC_SUSPEND_THREAD_ID
#define GC_SUSPEND_THREAD_ID void *
#endif

/* Keeps a thread, named by its pthread_t, still until GC_resume_thread. It may
 * be the caller. Its objects stay alive, and collections go on. Calls do not
 * nest. An unknown thread is left alone, and one inside GC_do_blocking goes on
 * until it leaves. The thread may hold any lock of the program's or of libc's.
 * With the collector's lock held, the call is reported and ignored. */
void GC_suspend_thread(GC_SUSPEND_THREAD_ID thread);

/* Lets it go on. No effect on a thread that is not suspended. */
void GC_resume_thread(GC_SUSPEND_THREAD_ID thread);

/* Nonzero from GC_suspend_thread until GC_resume_thread. */
int GC_is_thread_suspended(GC_SUSPEND_THREAD_ID thread);

#ifdef __cplusplus
}
#endif

#endif

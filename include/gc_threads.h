/* Threads, their stacks, and the lock. Part of gc.h.
 *
 * The collector stops and scans the threads that it knows. It learns of one
 * through gc_pthread_redirects.h, through GC_register_my_thread, or when the
 * thread first allocates, and forgets it when it ends. */
#include "gc.h"

#ifndef GC_THREADS_H
#define GC_THREADS_H

#ifdef __cplusplus
extern "C" {
#endif

/* The bottom of a stack: its highest address, where the oldest frame lies. */
struct GC_stack_base {
    void *mem_base;
};

typedef void *(*GC_fn_type)(void *data);
typedef void *(*GC_stack_base_func)(struct GC_stack_base *base, void *data);

/* ---- Registration ---- */

/* Makes this thread known. A thread that holds pointers to objects before it
 * allocates needs this. Returns GC_SUCCESS, or GC_DUPLICATE if it was known. */
int GC_register_my_thread(const struct GC_stack_base *base);

/* Forgets this thread, until it registers or allocates. Returns GC_SUCCESS. */
int GC_unregister_my_thread(void);

/* Nonzero if this thread is known. */
int GC_thread_is_registered(void);

/* Not needed: any thread may register at any time. */
void GC_allow_register_threads(void);

/* Not needed: a thread's alternate signal stack is found and scanned. */
void GC_register_altstack(void *stack, GC_word stack_size, void *altstack, GC_word altstack_size);

/* ---- Stacks ---- */

/* Finds the bottom of this thread's own stack. Returns GC_SUCCESS, or
 * GC_UNIMPLEMENTED if the system will not say. */
int GC_get_stack_base(struct GC_stack_base *base);

/* Returns function(base, data), where base lies below all of function's frames
 * and so can be given to GC_register_my_thread. */
void *GC_call_with_stack_base(GC_stack_base_func function, void *data);

/* Stores the bottom in use for this thread, and returns a handle that names the
 * thread to GC_set_stackbottom while it is known. */
void *GC_get_my_stackbottom(struct GC_stack_base *base);

/* Tells the collector that a thread (NULL: this one) now runs on another stack.
 * Hold the lock. Keeping the stack that it left alive is the caller's job. */
void GC_set_stackbottom(void *thread, const struct GC_stack_base *base);

/* The bottom of the main thread's stack. A program that switches that thread
 * between stacks may assign it; each collection reads it anew. */
extern char *GC_stackbottom;

/* Sees, and may change, the stack pointer of each known thread, which it gets
 * with the thread's pthread_t. It runs in each collection, with the lock held
 * and the world stopped. The stack is then scanned from the new pointer as well
 * as from the real one. NULL, the default, means none. */
typedef void (*GC_sp_corrector_proc)(void **stack_pointer, void *thread);
void GC_set_sp_corrector(GC_sp_corrector_proc corrector);
GC_sp_corrector_proc GC_get_sp_corrector(void);

/* ---- Blocking ---- */

/* Returns function(data). Meanwhile collections do not signal this thread, and
 * scan only the frames of the callers, so function must leave objects alone. */
void *GC_do_blocking(GC_fn_type function, void *data);

/* Returns function(data), which may use objects even inside GC_do_blocking.
 * The two may nest to any depth. */
void *GC_call_with_gc_active(GC_fn_type function, void *data);

/* ---- The lock ---- */

/* Returns function(data), run with the lock held, so that no collection runs. */
void *GC_call_with_alloc_lock(GC_fn_type function, void *data);

/* Take and release the lock, which is not recursive. */
void GC_alloc_lock(void);
void GC_alloc_unlock(void);

/* The first takes the lock and stops every other known thread. The second, on
 * the same thread, undoes it. */
void GC_stop_world_external(void);
void GC_start_world_external(void);

/* ---- Signals ---- */

/* The signal that stops threads: SIGPWR, or a free real-time signal if that has
 * a handler. The restart signal, SIGXCPU, is stored and returned but never sent.
 * Set them before the collector starts; later the setters do nothing. */
void GC_set_suspend_signal(int signal_number);
int GC_get_suspend_signal(void);
void GC_set_thr_restart_signal(int signal_number);
int GC_get_thr_restart_signal(void);

/* ---- Marker threads ---- */

/* How many threads may mark, the collecting one included. 0, the default,
 * follows the processors available. Set it before the collector starts. */
void GC_set_markers_count(unsigned count);

/* How many threads may mark beside the collecting one. */
extern int GC_parallel;
int GC_get_parallel(void);

/* Not needed: markers start when there is enough work for them. */
void GC_start_mark_threads(void);

/* ---- fork ---- */

/* Not needed: the child of any fork can use the collector. */
void GC_set_handle_fork(int on);
void GC_atfork_prepare(void);
void GC_atfork_parent(void);
void GC_atfork_child(void);

#ifdef __cplusplus
}
#endif

#endif

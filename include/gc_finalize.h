/* Finalizers and weak links. Part of gc.h.
 *
 * After marking, a collection clears the short links to dead objects, queues
 * the finalizers that are due and revives what they can reach, and then clears
 * the long links to whatever is still dead. */
#include "gc.h"

#ifndef GC_FINALIZE_H
#define GC_FINALIZE_H

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Finalizers ---- */

/* Runs once, with no lock held, on a thread that collects, allocates or calls
 * GC_invoke_finalizers. The object and all that it reaches are intact. It may
 * allocate, store the object somewhere live, and register it again. */
typedef void (*GC_finalization_proc)(void *object, void *data);

/* Has finalizer(object, data) run when the object is unreachable. If one dead
 * finalizable object reaches another, the second waits for a later collection,
 * so a cycle of them is never finalized. data is a root until then.
 *
 * This replaces any earlier finalizer, and a NULL finalizer just removes it.
 * The earlier one and its data, or NULLs, go to *old_finalizer and *old_data;
 * either may be NULL. A pointer outside the heap is ignored, and one into the
 * middle of an object is reported and ignored. */
void GC_register_finalizer(void *object, GC_finalization_proc finalizer, void *data,
                           GC_finalization_proc *old_finalizer, void **old_data);

/* The same, but the object's pointers into itself do not make a cycle. */
void GC_register_finalizer_ignore_self(void *object, GC_finalization_proc finalizer, void *data,
                                       GC_finalization_proc *old_finalizer, void **old_data);

/* The same, but the object holds back no other finalizer, as in Java. Cycles
 * are finalized, and what it points to may have been finalized first. */
void GC_register_finalizer_no_order(void *object, GC_finalization_proc finalizer, void *data,
                                    GC_finalization_proc *old_finalizer, void **old_data);

/* As GC_register_finalizer, but this one waits even for no-order finalizers
 * whose objects reach the object. */
void GC_register_finalizer_unreachable(void *object, GC_finalization_proc finalizer, void *data,
                                       GC_finalization_proc *old_finalizer, void **old_data);

/* Nonzero if a finalizer is queued. */
int GC_should_invoke_finalizers(void);

/* Runs the queued finalizers on this thread, and returns how many. */
int GC_invoke_finalizers(void);

/* Nonzero: only GC_invoke_finalizers runs finalizers. Default 0. */
extern int GC_finalize_on_demand;
void GC_set_finalize_on_demand(int on);
int GC_get_finalize_on_demand(void);

/* With finalization on demand, runs at most once a collection when finalizers
 * are queued, with no lock held. Default NULL. */
typedef void (*GC_finalizer_notifier_proc)(void);
extern GC_finalizer_notifier_proc GC_finalizer_notifier;
void GC_set_finalizer_notifier(GC_finalizer_notifier_proc notifier);
GC_finalizer_notifier_proc GC_get_finalizer_notifier(void);

/* Runs, with the lock held, for each object as it is queued. Default NULL. */
typedef void (*GC_await_finalize_proc)(void *object);
void GC_set_await_finalize_proc(GC_await_finalize_proc callback);
GC_await_finalize_proc GC_get_await_finalize_proc(void);

/* Stored, with no effect: what a queued object reaches is always kept. */
extern int GC_java_finalization;
void GC_set_java_finalization(int on);
int GC_get_java_finalization(void);

/* ---- Weak links ----
 *
 * A link is an aligned word that the collector sets to NULL when an object
 * dies. If the word itself points to the object, it must lie in unscanned
 * memory or be hidden. Where other threads may collect, reveal a hidden link
 * inside GC_call_with_alloc_lock.
 *
 * A registration ends when its link is cleared, or when the object that holds
 * the link dies or is freed. Unregister a link in other memory before
 * releasing that memory. */

typedef GC_word GC_hidden_pointer;
#define GC_HIDE_POINTER(pointer) (~(GC_hidden_pointer)(pointer))
#define GC_REVEAL_POINTER(hidden) ((void *)~(GC_hidden_pointer)(hidden))

#if defined(I_HIDE_POINTERS) || defined(GC_I_HIDE_POINTERS)
#define HIDE_POINTER(pointer) GC_HIDE_POINTER(pointer)
#define REVEAL_POINTER(hidden) GC_REVEAL_POINTER(hidden)
#endif

/* Registers a short link: it is cleared when the object is unreachable, before
 * any finalizer runs. Returns GC_SUCCESS, GC_NO_MEMORY, or GC_DUPLICATE if the
 * link was registered already, in which case it now follows this object. A NULL
 * or misaligned link is reported, and gives GC_NOT_FOUND. Unregister the link
 * before giving an untyped object to GC_free, which does not clear it. */
int GC_general_register_disappearing_link(void **link, const void *object);

/* The same, for the object that the link lies in. Such a link is cleared before
 * finalizers are ordered, so it can break a cycle of them. */
int GC_register_disappearing_link(void **link);

/* Moves a short link's registration, and writes to neither word. Returns
 * GC_SUCCESS, GC_NOT_FOUND if link is not registered, or GC_DUPLICATE if
 * new_link is another registered link. */
int GC_move_disappearing_link(void **link, void **new_link);

/* Ends a short link's registration. Returns 1, or 0 if there was none. */
int GC_unregister_disappearing_link(void **link);

/* The same three for long links, which are cleared only once no finalizer can
 * revive the object. Short and long registrations are independent. */
int GC_register_long_link(void **link, const void *object);
int GC_move_long_link(void **link, void **new_link);
int GC_unregister_long_link(void **link);

/* ---- Toggle references ----
 *
 * For objects shared with another runtime: a reference that is strong or weak
 * as a callback decides at the start of each collection. */

typedef enum {
    GC_TOGGLE_REF_DROP,   /* forget the reference */
    GC_TOGGLE_REF_STRONG, /* keep the object */
    GC_TOGGLE_REF_WEAK    /* let it die, and then forget the reference */
} GC_ToggleRefStatus;

/* Runs with the lock held. Default NULL. */
typedef GC_ToggleRefStatus (*GC_toggleref_func)(void *object);
void GC_set_toggleref_func(GC_toggleref_func decide);
GC_toggleref_func GC_get_toggleref_func(void);

/* Adds a reference, or does nothing if there is no callback. Returns GC_SUCCESS
 * or GC_NO_MEMORY. */
int GC_toggleref_add(void *object, int is_strong);

#ifdef __cplusplus
}
#endif

#endif

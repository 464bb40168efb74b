/* Gleaner, a conservative garbage collector, with the interface of libgc 8.2.
 *
 * An object lives while a pointer into it, or just past its end, lies in a
 * root or in another live object. The roots are every known thread's registers,
 * stack and thread-local storage, and the data of the program and its
 * libraries. Memory from malloc is not scanned. Objects never move.
 *
 * Any thread may call any function, but no signal handler may. A callback that
 * runs "with the lock held" must not allocate, free, collect or register.
 *
 * This file covers allocation, collection and roots, and includes the rest:
 *
 *   gc_finalize.h  finalizers and weak links
 *   gc_threads.h   threads, stacks and the lock
 *   gc_settings.h  tuning
 *   gc_observe.h   statistics, events and messages
 *   gc_debug.h     pointer checks and the GC_debug_ names
 *   gc_macros.h    GC_INIT, GC_MALLOC and the other upper-case names */
#ifndef GC_H
#define GC_H

#include "gc_config_macros.h"
#include "gc_version.h"

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Integers as wide as a pointer. */
typedef unsigned long GC_word;
typedef long GC_signed_word;

typedef void *GC_PTR;

/* Results of the functions that register something. */
#define GC_SUCCESS 0
#define GC_DUPLICATE 1
#define GC_NO_MEMORY 2
#define GC_NO_THREADS 2
#define GC_UNIMPLEMENTED 3
#define GC_NOT_FOUND 4

/* ---- Starting ---- */

/* Starts the collector and reads its settings from the environment. Optional,
 * since the first call that needs it does the same. Later calls do nothing. */
void GC_init(void);

/* Nonzero once the collector has started. */
int GC_is_init_called(void);

/* No effect: the heap lasts as long as the process. */
void GC_deinit(void);

/* gc_version.h's numbers, as major << 16 | minor << 8 | micro. */
unsigned GC_get_version(void);

/* ---- Allocation ----
 *
 * Objects are aligned to 16 bytes. Size 0 gives a distinct object. When a size
 * cannot be had even after a full collection, the result is that of the
 * out-of-memory handler: by default NULL, with errno set to ENOMEM. */

/* A zeroed object that may hold pointers. */
void *GC_malloc(size_t size) GC_ATTR_MALLOC;

/* An object that is neither zeroed nor scanned: for text, numbers and pixels. */
void *GC_malloc_atomic(size_t size) GC_ATTR_MALLOC;

/* As GC_malloc, but the object is a root, and lives until GC_free. */
void *GC_malloc_uncollectable(size_t size) GC_ATTR_MALLOC;

/* As GC_malloc_atomic, but the object lives until GC_free. */
void *GC_malloc_atomic_uncollectable(size_t size) GC_ATTR_MALLOC;

/* As GC_malloc, at a multiple of alignment, rounded up to a power of two. */
void *GC_memalign(size_t alignment, size_t size) GC_ATTR_MALLOC;

/* Stores GC_memalign's result and returns 0. Otherwise leaves *result alone and
 * returns ENOMEM, or EINVAL unless alignment is a power of two and at least the
 * size of a pointer. */
int GC_posix_memalign(void **result, size_t alignment, size_t size);

/* A copy of the string in an atomic object. NULL gives NULL. */
char *GC_strdup(const char *string) GC_ATTR_MALLOC;

/* A terminated copy of at most limit bytes of the string. NULL gives NULL. */
char *GC_strndup(const char *string, size_t limit) GC_ATTR_MALLOC;

/* Resizes an object, keeping its kind and contents. Added bytes are zero unless
 * it is atomic. If it moves, the old object is freed as by GC_free. On failure
 * the result is NULL and the old object is whole. A NULL object means
 * GC_malloc; size 0 means GC_free, and gives NULL. A pointer that GC_free would
 * refuse is reported, and gives NULL with EINVAL. */
void *GC_realloc(void *object, size_t size);

/* Frees an object now, and cancels its finalizer and the weak links that lie
 * inside it. Never required. NULL is ignored. A pointer outside the heap, into
 * the middle of an object, or to a free object is reported, where that can be
 * told, and ignored. */
void GC_free(void *object);

/* A list of one or more GC_malloc objects, linked through their first words and
 * otherwise zeroed. NULL when memory is out; the handler is not called. */
void *GC_malloc_many(size_t size) GC_ATTR_MALLOC;
#define GC_NEXT(object) (*(void **)(object))

/* The same as GC_malloc or GC_malloc_atomic. */
void *GC_malloc_ignore_off_page(size_t size) GC_ATTR_MALLOC;
void *GC_malloc_atomic_ignore_off_page(size_t size) GC_ATTR_MALLOC;
void *GC_malloc_stubborn(size_t size) GC_ATTR_MALLOC;

/* No effect: the collector needs no notice of a write. */
void GC_change_stubborn(const void *object);
void GC_end_stubborn_change(const void *object);

/* Stores value in the pointer at slot. */
void GC_ptr_store_and_dirty(void *slot, const void *value);

/* ---- Running out of memory ---- */

/* Supplies the result of an allocation that failed. It runs with no lock held,
 * and may allocate, longjmp or throw a C++ exception. */
typedef void *(*GC_oom_func)(size_t size);

/* The handler. The default is a function that returns NULL. */
extern GC_oom_func GC_oom_fn;
void GC_set_oom_fn(GC_oom_func handler);
GC_oom_func GC_get_oom_fn(void);

/* Prints that memory is out, and exits with status 1. */
void GC_abort_on_oom(void);

/* ---- Asking about a pointer ---- */

/* The start of the object that pointer points into; NULL outside the heap. For
 * a freed object the result is NULL or its old start. */
void *GC_base(void *pointer);

/* The usable bytes of the object that starts there: at least what was asked
 * for. All of them are scanned, unless it is atomic. 0 outside the heap. */
size_t GC_size(const void *object);

/* Nonzero if pointer lies in a part of the heap that holds objects. */
int GC_is_heap_ptr(const void *pointer);

/* ---- Collection ---- */

/* Runs a full collection, and then the finalizers that are due. Does nothing
 * while collection is disabled. GC_gcollect is libgc's name for it. */
void GC_collect(void);
void GC_gcollect(void);

/* As GC_collect, and gives all free pages back to the kernel at once. */
void GC_gcollect_and_unmap(void);

/* Returns nonzero to call a collection off. The lock may be held. */
typedef int (*GC_stop_func)(void);

/* As GC_collect, unless stop, asked before marking begins, calls it off.
 * Returns 1 if it collected, otherwise 0. */
int GC_try_to_collect(GC_stop_func stop);

/* The function that automatic collections ask. The default returns 0. */
void GC_set_stop_func(GC_stop_func stop);
GC_stop_func GC_get_stop_func(void);

/* No collection runs, explicit or automatic, until each GC_disable has had its
 * GC_enable. The heap grows instead. */
void GC_disable(void);
void GC_enable(void);
int GC_is_disabled(void);

/* From now on, marks while the program runs wherever that shortens the pauses:
 * see GC_set_time_limit. Needs Linux 6.7; where the kernel refuses, collections
 * go on stopping the world. */
void GC_enable_incremental(void);

/* Nonzero while that mode is on, and the kernel allows it. */
int GC_is_incremental_mode(void);

/* In that mode, begins a full, concurrent collection unless one is under way. */
void GC_start_incremental_collection(void);

/* Does a short step of any collection that is under way or due. Returns nonzero
 * while one is under way. */
int GC_collect_a_little(void);

/* Always GC_PROTECTS_NONE: system calls may write to any object in any mode. */
int GC_incremental_protection_needs(void);
#define GC_PROTECTS_NONE 0
#define GC_PROTECTS_POINTER_HEAP 1
#define GC_PROTECTS_PTRFREE_HEAP 2
#define GC_PROTECTS_STATIC_DATA 4
#define GC_PROTECTS_STACK 8

/* ---- Roots ----
 *
 * A range runs from start up to, but not including, end. Only its whole, aligned
 * words count, and an empty or reversed range is ignored. */

/* Makes a range a root. It must stay readable until it is removed. There is no
 * limit on the number of ranges. */
void GC_add_roots(void *start, void *end);

/* Removes the added ranges that lie wholly inside this one. */
void GC_remove_roots(void *start, void *end);

/* Removes every added range. Static data is still scanned. */
void GC_clear_roots(void);

/* Leaves a range of static data, or of an added range, unscanned. */
void GC_exclude_static_roots(void *start, void *end);

/* Undoes every GC_exclude_static_roots. */
void GC_clear_exclusion_table(void);

/* Says whether a writable segment of a shared library is scanned (nonzero) or
 * not. It runs in each collection, with the lock held. */
typedef int (*GC_has_static_roots_func)(const char *library, void *start, size_t size);

/* Installs that filter. NULL, the default, scans every library. */
void GC_register_has_static_roots_callback(GC_has_static_roots_func filter);

/* With interior pointers off (see gc_settings.h), lets a pointer this many
 * bytes into any object keep it alive. Aborts unless it is under 4096. */
void GC_register_displacement(size_t offset);

/* Does nothing, in a way that no compiler can see. */
void GC_noop1(GC_word value);

/* Keeps an object alive, and so unfinalized, up to this point in the code. */
#ifdef __GNUC__
#define GC_reachable_here(pointer) __asm__ __volatile__("" : : "g"(pointer) : "memory")
#else
#define GC_reachable_here(pointer) GC_noop1((GC_word)(pointer))
#endif

#ifdef __cplusplus
}
#endif

/* Each group needs those before it. */
#include "gc_finalize.h"
#include "gc_observe.h"
#include "gc_settings.h"
#include "gc_threads.h"

#include "gc_debug.h"
#include "gc_macros.h"

#ifdef GC_THREADS
#include "gc_pthread_redirects.h"
#endif

#endif

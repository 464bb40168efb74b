/* What Gleaner offers beyond libgc's interface: exact tracing, weak tables,
 * reference counts, coroutine stacks, statistics and views into the heap.
 *
 * Callbacks come in two sorts.
 *
 * RESTRICTED callbacks (trace, root tracers, weak sweepers) run on the thread
 * that collects, one at a time, with the collector's lock held and every other
 * thread stopped at an arbitrary instruction. They may call GC_trace (tracers
 * only), GC_is_marked, GC_base, GC_size, GC_type_of, GC_layout_of, GC_refcount
 * and the statistics functions. They must return, and must not wait for a lock that a
 * stopped thread may hold: in a threaded program that includes those of malloc
 * and stdio. A call that allocates, frees, collects or registers prints a line
 * that names the rule and aborts.
 *
 * FREE callbacks (destroy) run with no lock held and the world running. They
 * may call anything, and may leave by longjmp or an exception. The destructors
 * that were still waiting then run at the thread's next collection, or when it
 * ends, if a GC_decref or GC_free has not run them sooner. */
#ifndef GLEANER_H
#define GLEANER_H

#include "gc.h"

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Exact tracing by layout ----
 *
 * A layout says, as data, where an object's pointers are. The collector reads
 * it with no callback, so such objects are marked as those of GC_malloc are: by
 * several threads, in minor collections, and while the program runs. */

/* How a value says that it is a pointer, and where in it the pointer is:
 *
 *     tag = (the unsigned integer at tag_offset) & tag_mask;
 *     if (lowest_tag <= tag && tag <= highest_tag)
 *         pointer = (the word at pointer_offset) & pointer_mask;
 *
 * The tag and the pointer may share their bytes. A mask of 0 keeps every bit. */
typedef struct GC_encoding {
    size_t size;           /* of a value; a multiple of sizeof(void *) */
    size_t pointer_offset; /* within the value; a multiple of sizeof(void *) */
    uintptr_t pointer_mask;
    size_t tag_offset;     /* within the value; aligned for the tag */
    size_t tag_size;       /* 1, 2, 4 or 8; 0 if every value is a pointer */
    uint64_t tag_mask;
    uint64_t lowest_tag;   /* neither has bits outside tag_mask */
    uint64_t highest_tag;
} GC_encoding;

/* As a count: as many values as the object has room for. */
#define GC_TO_END SIZE_MAX

/* One value of an object, or an array of them. Fields may come in any order,
 * and may overlap. Values that do not fit in the object are left out. */
typedef struct GC_field {
    size_t offset;               /* of the first value; a multiple of sizeof(void *) */
    size_t count;                /* 1 or more, or GC_TO_END */
    const GC_encoding *encoding; /* NULL: each value is a plain pointer */
    size_t stride;               /* from one value to the next; 0: a value's size */
    /* If length_size is 1, 2, 4 or 8, the object has an unsigned integer of that
     * size at length_offset, and only so many values are in use. Where another
     * thread may collect, raise the length before storing the new value. */
    size_t length_offset;
    size_t length_size;
} GC_field;

typedef struct GC_layout GC_layout;

/* Makes a layout from copies of the name, the fields and their encodings. It
 * lasts as long as the process. name and destroy are as in GC_type, and may be
 * NULL. No offset, size or stride may exceed 256 MiB. Returns NULL with ENOMEM,
 * or with EINVAL after printing which field is wrong and why. */
const GC_layout *GC_make_layout(const char *name, const GC_field *fields, size_t field_count,
                                void (*destroy)(void *object));

/* Returns a zeroed object that keeps alive exactly what its fields point to, or
 * into. NULL and pointers outside the heap are ignored. Returns NULL with ENOMEM
 * when memory is out, or EINVAL when layout is NULL. It is a typed object to all
 * but GC_type_of: GC_realloc keeps its layout, and GC_free runs its destroy first. */
void *GC_new_with_layout(const GC_layout *layout, size_t size);

/* The layout of an object from GC_new_with_layout; NULL for any other pointer. */
const GC_layout *GC_layout_of(const void *object);

/* ---- Exact tracing by callback ----
 *
 * For pointers that no layout can describe, such as those in memory from malloc.
 * These objects are traced by one thread with the world stopped, and rule minor
 * collections out. */

/* Receives the pointers that a callback reports. Valid until it returns. */
typedef struct GC_tracer GC_tracer;

/* Describes typed and counted objects. It must outlive them and not change. */
typedef struct GC_type {
    /* Shown in logs, retention paths and snapshots. May be NULL. */
    const char *name;
    /* RESTRICTED. Calls GC_trace on each pointer in the object. It may see the
     * object still zeroed, and may run several times in one collection. For a
     * counted object it also runs, with no lock held, on the thread that
     * releases the last count. NULL: holds no pointers. */
    void (*trace)(void *object, GC_tracer *tracer);
    /* FREE. Runs once when the object is dead, on the thread that collected or
     * released it, and before that thread's GC_collect returns. What the object
     * points to is still readable, but may have been destroyed first. The
     * object is never traced again, and must not be kept. May be NULL. */
    void (*destroy)(void *object);
} GC_type;

/* Returns a zeroed object that keeps alive exactly what type->trace reports.
 * NULL with ENOMEM when memory is out, or EINVAL when type is NULL.
 * GC_realloc keeps its type; GC_free runs its destroy first. */
void *GC_new(const GC_type *type, size_t size);

/* Reports a pointer to, or into, any object. NULL and pointers outside the
 * heap are ignored. */
void GC_trace(GC_tracer *tracer, const void *pointer);

/* The type of a typed or counted object; NULL for any other pointer. */
const GC_type *GC_type_of(const void *object);

/* ---- Exact roots ---- */

/* Has trace(data, tracer) report roots in every collection. RESTRICTED. data
 * is not itself a root. Returns 0, or -1 with EINVAL (trace is NULL) or ENOMEM. */
int GC_add_root_tracer(void (*trace)(void *data, GC_tracer *), void *data);

/* Undoes one GC_add_root_tracer. Returns 0, or -1 with ENOENT. */
int GC_remove_root_tracer(void (*trace)(void *data, GC_tracer *), void *data);

/* With exact roots on, stacks, registers, static data and thread-local storage
 * are not scanned. The roots are root tracers, ranges from GC_add_roots, stacks
 * from GC_register_stack, uncollectable objects and counted objects. Any
 * allocation, on any thread, may then free an object that none of those reach,
 * except that each thread's newest object lives until that thread next allocates,
 * collects or looks into the heap. (From GC_malloc and its like, the newest of
 * each size may live so long.) */
void GC_set_exact_roots(int on);

/* Exact roots for the calling thread alone: the collections that it makes do not
 * scan its stack or its registers. All other roots stay, so a conservative library
 * can share the process. Another thread's collection, which may stop this one at
 * any instruction, does scan them. Takes no lock. Returns the previous setting,
 * for restoring it after a call into code that needs its stack scanned, or -1 with
 * ENOMEM. A new thread starts with it off. */
int GC_set_thread_exact_roots(int on);

/* ---- Memory outside the heap ---- */

/* Tell the collector how much memory its objects own elsewhere, so that growth
 * there brings the next collection nearer, as allocation does. Call them from any
 * thread, and from destroy. Neither collects, but the next allocation may.
 * Removing more than was added is reported, and leaves the total at 0. */
void GC_add_external_bytes(size_t size);
void GC_remove_external_bytes(size_t size);

/* The total: what was added, less what was removed. */
size_t GC_get_external_bytes(void);

/* ---- Weak tables ---- */

/* Has sweep(data) run in every collection, after marking and before anything
 * is freed or revived for a finalizer or destroy. RESTRICTED. Returns 0, or -1
 * with EINVAL (sweep is NULL) or ENOMEM. */
int GC_add_weak_sweeper(void (*sweep)(void *data), void *data);

/* Undoes one GC_add_weak_sweeper. Returns 0, or -1 with ENOENT. */
int GC_remove_weak_sweeper(void (*sweep)(void *data), void *data);

/* In a weak sweeper: 1 if the object is reachable, 0 if it is dead. A minor
 * collection takes every old object for reachable. Between collections: whether
 * it survived the last one. 1 for a pointer outside the heap, which never dies;
 * 0 for NULL. */
int GC_is_marked(const void *object);

/* A collected pair whose value is kept alive only while both the pair and its
 * key are. The value may point to the key. When the key dies, both become NULL,
 * before the key's finalizer runs. A key outside the heap never dies. A key
 * that is freed or released, and its neighbours, keep their memory until the
 * next collection; an untyped one dies only then. Do not free an uncollectable
 * key. */
typedef struct GC_ephemeron GC_ephemeron;

/* NULL with ENOMEM when memory is out, or EINVAL when key is NULL. */
GC_ephemeron *GC_ephemeron_new(const void *key, const void *value);

/* The key or the value; NULL once the key has died, or for a NULL pair. */
void *GC_ephemeron_key(const GC_ephemeron *pair);
void *GC_ephemeron_value(const GC_ephemeron *pair);

/* ---- Reference counts ----
 *
 * Each pointer to a counted object that a counted object's trace reports owns
 * one count. Gleaner releases those counts, so destroy must not. A group whose
 * counts are all owned inside it, and that no live tracer reports, is collected.
 * Conservative pointers do not keep a counted object.
 *
 * A disappearing link to a counted object is cleared by the first collection
 * after the object is destroyed. Until then it points to the destroyed object,
 * whose GC_refcount is 0, and never to another: the object and its neighbours
 * keep their memory until a collection. The same holds for a typed object that
 * is given to GC_free.
 *
 * Counts are atomic. The ordering rule: take the count BEFORE storing a pointer
 * in a counted object, and remove the pointer BEFORE releasing its count. A
 * collection at any instant then sees no more pointers than counts. */

/* As GC_new, with a count of 1. GC_free and GC_realloc refuse the object. */
void *GC_rc_new(const GC_type *type, size_t size);

/* Takes a count. An object whose count reaches 2^31 lives for ever. NULL is
 * ignored; a pointer that is not a live counted object is reported. */
void GC_incref(void *object);

/* Releases a count. At zero the object is destroyed, the counted objects that
 * it reports are released, and its memory is reused. From inside a destroy,
 * that happens when the destroy returns. NULL is ignored; one release too many
 * is reported, unless the memory has been reused. If memory is out, the object
 * may wait for a collection to destroy it; so may one given to GC_free. */
void GC_decref(void *object);

/* The count; 0 for anything but a live counted object. */
size_t GC_refcount(const void *object);

/* ---- Coroutines ---- */

/* Makes a coroutine's stack a root while it is suspended. (A running one needs
 * no registration.) Keep its saved registers, such as its ucontext_t, inside
 * the range or in other scanned memory. Both calls take constant time, and a
 * switch needs no call. Returns 0, or -1 with EINVAL or ENOMEM. */
int GC_register_stack(void *lowest, size_t size);

/* Call before freeing the stack. Returns 0, or -1 with ENOENT. */
int GC_unregister_stack(void *lowest);

/* ---- Statistics ---- */

/* Later releases may add fields at the end. */
typedef struct GC_stats {
    uint64_t collections;
    uint64_t heap_bytes;       /* pages in use or kept for reuse */
    uint64_t live_bytes;       /* after the last collection; a minor one keeps all old objects */
    uint64_t live_objects;     /* after it; not those kept only for destroy */
    uint64_t freed_objects;    /* that it found dead; exact with exact roots */
    uint64_t threshold_bytes;  /* allocation that starts the next one */
    uint64_t pauses;           /* times that the world was stopped */
    uint64_t total_pause_ns;
    uint64_t longest_pause_ns;
    uint64_t median_pause_ns;  /* percentiles are at most 13% too high */
    uint64_t p90_pause_ns;
    uint64_t p99_pause_ns;
} GC_stats;

/* Fills at most size bytes of *stats, and returns how many. Pass sizeof *stats.
 * Takes no lock. */
size_t GC_get_stats(GC_stats *stats, size_t size);

/* ---- Seeing into the heap ---- */

/* Both calls stop the other threads while they look, and free nothing. Under
 * GC_call_with_alloc_lock they fail with EAGAIN. */

/* Writes to fd a shortest path from a root to the object, preferring any other
 * root to the caller's own stack. The pointer may point into the object. A path
 * of more than 30 objects is shown as its first and last 10. Returns 0 if it
 * printed a path, and 1 if it printed that no root reaches the object. Returns
 * -1 with errno set if it printed that the pointer is not in an allocated object
 * (EINVAL), or if memory or the write failed. */
int GC_why_alive(const void *object, int fd);

/* Writes the reachable heap as a V8 .heapsnapshot, for Chrome's DevTools.
 * Returns 0, or prints why not and returns -1 with errno set (EINVAL for NULL).
 * No other thread runs while it writes, so a pipe needs another process to
 * read it. */
int GC_write_snapshot(const char *path);

#ifdef __cplusplus
}
#endif

#endif

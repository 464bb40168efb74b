/* Statistics, events and messages. Part of gc.h. */
#include "gc.h"

#ifndef GC_OBSERVE_H
#define GC_OBSERVE_H

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Statistics ----
 *
 * Threads take cells in batches, so the counts of allocated bytes may run a
 * little ahead of the program. Counters wrap around. */

/* The number of collections so far. */
extern GC_word GC_gc_no;
GC_word GC_get_gc_no(void);

/* The heap's bytes, free ones included, less those given back to the kernel. */
size_t GC_get_heap_size(void);

/* The part of GC_get_heap_size that lies in wholly free blocks. */
size_t GC_get_free_bytes(void);

/* The rest of GC_get_heap_size: the bytes of blocks that are in use. */
size_t GC_get_memory_use(void);

/* Free bytes that have been given back to the kernel. */
size_t GC_get_unmapped_bytes(void);

/* All the address space taken from the kernel for the heap. */
size_t GC_get_obtained_from_os_bytes(void);

/* Bytes allocated since the last collection, and since the start. */
size_t GC_get_bytes_since_gc(void);
size_t GC_get_total_bytes(void);

/* Bytes given to GC_free since the last collection. */
size_t GC_get_expl_freed_bytes_since_gc(void);

/* Five of those figures, from one instant. Any pointer may be NULL. */
void GC_get_heap_usage_safe(GC_word *heap_size, GC_word *free_bytes, GC_word *unmapped_bytes,
                            GC_word *bytes_since_gc, GC_word *total_bytes);

struct GC_prof_stats_s {
    GC_word heapsize_full;   /* with unmapped_bytes */
    GC_word free_bytes_full; /* with unmapped_bytes */
    GC_word unmapped_bytes;
    GC_word bytes_allocd_since_gc;
    GC_word allocd_bytes_before_gc;
    GC_word non_gc_bytes;
    GC_word gc_no;
    GC_word markers_m1;                /* GC_get_parallel */
    GC_word bytes_reclaimed_since_gc;  /* by the last collection */
    GC_word reclaimed_bytes_before_gc; /* by all earlier ones */
    GC_word expl_freed_bytes_since_gc;
    GC_word obtained_from_os_bytes;
};

/* Fills at most size bytes of *stats, and returns how many. If size is larger
 * than the structure, the excess is set to all ones. */
size_t GC_get_prof_stats(struct GC_prof_stats_s *stats, size_t size);

/* The same, for a caller that holds the lock. */
size_t GC_get_prof_stats_unsafe(struct GC_prof_stats_s *stats, size_t size);

/* The bytes that a small request of this size occupies. (size_t)-1 if the size
 * is negative or not small. */
size_t GC_get_size_map_at(int size);

/* The milliseconds spent in full collections since the first of these calls. */
void GC_start_performance_measurement(void);
unsigned long GC_get_full_gc_total_time(void);

/* ---- Events ----
 *
 * These callbacks run with the lock held, some with the world stopped. NULL,
 * the default, means none. */

typedef enum {
    GC_EVENT_START,
    GC_EVENT_MARK_START,
    GC_EVENT_MARK_END,
    GC_EVENT_RECLAIM_START,
    GC_EVENT_RECLAIM_END,
    GC_EVENT_END,
    GC_EVENT_PRE_STOP_WORLD,
    GC_EVENT_POST_STOP_WORLD,
    GC_EVENT_PRE_START_WORLD,
    GC_EVENT_POST_START_WORLD,
    GC_EVENT_THREAD_SUSPENDED,
    GC_EVENT_THREAD_UNSUSPENDED
} GC_EventType;

/* Receives each phase of a collection: every event but the last two. */
typedef void (*GC_on_collection_event_proc)(GC_EventType event);
void GC_set_on_collection_event(GC_on_collection_event_proc callback);
GC_on_collection_event_proc GC_get_on_collection_event(void);

/* Receives the last two, with the thread's pthread_t. */
typedef void (*GC_on_thread_event_proc)(GC_EventType event, void *thread);
void GC_set_on_thread_event(GC_on_thread_event_proc callback);
GC_on_thread_event_proc GC_get_on_thread_event(void);

/* Receives the heap's new size when it grows. */
typedef void (*GC_on_heap_resize_proc)(GC_word bytes);
extern GC_on_heap_resize_proc GC_on_heap_resize;
void GC_set_on_heap_resize(GC_on_heap_resize_proc callback);
GC_on_heap_resize_proc GC_get_on_heap_resize(void);

/* ---- Messages ---- */

/* Receives a printf format and its one argument, to warn of a finalization
 * cycle or a failed allocation. The lock may be held. By default the first goes
 * to stderr and the second is silent. Reports of misuse always go to stderr. */
typedef void (*GC_warn_proc)(char *format, GC_word argument);
void GC_set_warn_proc(GC_warn_proc callback);
GC_warn_proc GC_get_warn_proc(void);

/* A GC_warn_proc that prints nothing. */
void GC_ignore_warn_proc(char *format, GC_word argument);

/* Runs just before the collector ends the process: with the reason before an
 * abort, and with NULL before GC_abort_on_oom's exit. */
typedef void (*GC_abort_func)(const char *reason);
void GC_set_abort_func(GC_abort_func callback);
GC_abort_func GC_get_abort_func(void);

/* Sends the log to this file descriptor. */
void GC_set_log_fd(int fd);

/* Write to the log, for people to read: a summary of the heap, the same under
 * a title (which may be NULL), its blocks, and its finalizers and links. */
void GC_dump(void);
void GC_dump_named(const char *title);
void GC_dump_regions(void);
void GC_dump_finalization(void);

#ifdef __cplusplus
}
#endif

#endif

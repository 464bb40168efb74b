/* Tuning. Part of gc.h.
 *
 * Where a setting has a variable, assigning it and calling the setter are the
 * same, since the collector reads the variable when it needs the value. Only
 * the functions are safe while another thread uses the collector. */
#include "gc.h"

#ifndef GC_SETTINGS_H
#define GC_SETTINGS_H

#ifdef __cplusplus
extern "C" {
#endif

/* ---- What counts as a pointer ---- */

/* Nonzero, the default: a pointer into an object, or just past it, keeps it.
 * 0: in objects and static data only a pointer to the start, or to a registered
 * displacement, does, and objects get no padding. Stacks and registers honour
 * interior pointers either way. Set it before the collector starts. */
extern int GC_all_interior_pointers;
void GC_set_all_interior_pointers(int on);
int GC_get_all_interior_pointers(void);

/* Nonzero: shared libraries' data is not scanned. The program's always is. */
extern int GC_no_dls;
void GC_set_no_dls(int on);
int GC_get_no_dls(void);

/* ---- When to collect ---- */

/* Larger values collect more often, in a smaller heap. Default 3. */
extern GC_word GC_free_space_divisor;
void GC_set_free_space_divisor(GC_word divisor);
GC_word GC_get_free_space_divisor(void);

/* The least that is allocated between two automatic collections. */
void GC_set_min_bytes_allocd(size_t bytes);
size_t GC_get_min_bytes_allocd(void);

/* Each new finalizer is charged this many bytes, and a charge of 4 MiB brings the next collection forward, so that
 * the files and malloc memory behind small objects are released in time. The default is 10000. The charge is less
 * while such objects survive collections, and in a large heap it makes them come at most a quarter sooner. */
void GC_set_allocd_bytes_per_finalizer(GC_word bytes);
GC_word GC_get_allocd_bytes_per_finalizer(void);

/* Nonzero: allocation does not start collections, but GC_collect still works. */
void GC_set_disable_automatic_collection(int on);
int GC_get_disable_automatic_collection(void);

/* The number of GC_disable calls still in force. */
extern int GC_dont_gc;

/* ---- The heap ---- */

/* Grows the heap ahead of need. Returns 1, or 0 if the bytes cannot be had. */
int GC_expand_hp(size_t bytes);

/* Allocation fails rather than grow the heap past this. 0 means no limit. */
void GC_set_max_heap_size(GC_word bytes);

/* Nonzero: the heap grows only when a collection leaves no room for a request. */
extern int GC_dont_expand;
void GC_set_dont_expand(int on);
int GC_get_dont_expand(void);

/* Nonzero: GC_collect acts as GC_gcollect_and_unmap. */
void GC_set_force_unmap_on_gcollect(int on);
int GC_get_force_unmap_on_gcollect(void);

/* Nonzero: objects may hold machine code. Set it before the collector starts. */
void GC_set_pages_executable(int on);
int GC_get_pages_executable(void);

/* Nonzero: each collection, and one at exit, reports the unreachable objects
 * that were never given to GC_free. Set it before the collector starts. */
extern int GC_find_leak;
void GC_set_find_leak(int on);
int GC_get_find_leak(void);

/* Incremental mode collects in one stop where that takes under 5 ms, or where
 * marking beside the program has not shortened the stops. Any limit but
 * GC_TIME_UNLIMITED, the default, rules out the second, and one below 5 lowers
 * the first: with 0, every collection is concurrent. It does not bound the stops
 * of a concurrent collection. */
#define GC_TIME_UNLIMITED 999999
extern unsigned long GC_time_limit;
void GC_set_time_limit(unsigned long milliseconds);
unsigned long GC_get_time_limit(void);

/* The same limit, with the nanoseconds that go beyond tv_ms. */
struct GC_timeval_s {
    unsigned long tv_ms;
    unsigned long tv_nsec;
};
void GC_set_time_limit_tv(struct GC_timeval_s limit);
struct GC_timeval_s GC_get_time_limit_tv(void);

/* ---- Stored and returned, with no effect ----
 *
 * These tune mechanisms of libgc that Gleaner does not have. */

extern int GC_full_freq;
void GC_set_full_freq(int count);
int GC_get_full_freq(void);

extern GC_word GC_non_gc_bytes;
void GC_set_non_gc_bytes(GC_word bytes);
GC_word GC_get_non_gc_bytes(void);

extern GC_word GC_max_retries;
void GC_set_max_retries(GC_word count);
GC_word GC_get_max_retries(void);

extern int GC_dont_precollect;
void GC_set_dont_precollect(int on);
int GC_get_dont_precollect(void);

extern int GC_use_entire_heap;

void GC_set_rate(int rate);
int GC_get_rate(void);

void GC_set_max_prior_attempts(int count);
int GC_get_max_prior_attempts(void);


void GC_set_manual_vdb_allowed(int on);
int GC_get_manual_vdb_allowed(void);

#ifdef __cplusplus
}
#endif

#endif

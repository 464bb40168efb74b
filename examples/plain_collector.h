/* The part of gleaner.h that stack_vm.c uses, for building it without Gleaner:
 *
 *     cc -O2 -DPLAIN_COLLECTOR stack_vm.c plain_collector.c */
#ifndef PLAIN_COLLECTOR_H
#define PLAIN_COLLECTOR_H

#include <stddef.h>
#include <stdint.h>

typedef struct GC_tracer GC_tracer;

typedef struct GC_type {
    const char *name;
    void (*trace)(void *object, GC_tracer *tracer);
} GC_type;

typedef struct GC_stats {
    uint64_t live_objects;
    uint64_t freed_objects;
} GC_stats;

void *GC_new(const GC_type *type, size_t size);
void GC_collect(void);
size_t GC_get_stats(GC_stats *stats, size_t size);

/* The pointer must be NULL or the start of an object. */
void GC_trace(GC_tracer *tracer, const void *pointer);

/* There is room for one tracer; a second gets -1. */
int GC_add_root_tracer(void (*trace)(void *data, GC_tracer *), void *data);

/* Roots are always exact here. */
#define GC_set_exact_roots(on) ((void)(on))

#endif

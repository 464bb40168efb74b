/* Sends a source file's malloc family to the collector. With GC_set_find_leak(1)
 * or GC_FIND_LEAK=1, CHECK_LEAKS() then reports what was dropped unfreed.
 * `gleaner leaks` does that with no rebuild, and shows where each leak began. */
#ifndef GC_LEAK_DETECTOR_H
#define GC_LEAK_DETECTOR_H

#include "gc.h"

/* The system declares its own names first, so that the macros miss them. */
#include <stdlib.h>
#include <string.h>

/* A product that overflows becomes a size that cannot be had. */
static __inline__ void *GC_malloc_product(size_t count, size_t size)
{
    size_t most = (size_t)-1;
    return GC_malloc(size && count > most / size ? most : count * size);
}

#undef strdup
#undef strndup

#define malloc(size) GC_malloc(size)
#define calloc(count, size) GC_malloc_product(count, size)
#define realloc(object, size) GC_realloc(object, size)
#define free(object) GC_free(object)
#define strdup(string) GC_strdup(string)
#define strndup(string, limit) GC_strndup(string, limit)
#define memalign(alignment, size) GC_memalign(alignment, size)
#define posix_memalign(result, alignment, size) GC_posix_memalign(result, alignment, size)

#ifndef CHECK_LEAKS
#define CHECK_LEAKS() GC_gcollect()
#endif

#endif

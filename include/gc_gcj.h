/* Objects whose class says where their pointers are, as in GCJ and Mono.
 *
 * An object's first word points to its class. The class's second word is a
 * descriptor (see gc_mark.h), which must not change while the class has objects.
 * The object does not keep its class alive unless the descriptor says so. */
#ifndef GC_GCJ_H
#define GC_GCJ_H

#include "gc.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Call once before the rest; later calls do nothing. It makes procedure, a
 * GC_mark_proc, the mark procedure with this index, which should be under
 * GC_RESERVED_MARK_PROCS. Aborts unless it is under GC_MAX_MARK_PROCS. */
void GC_init_gcj_malloc(int index, void *procedure);

/* As GC_malloc, with object_class in the first word. The two are the same. They
 * abort if GC_init_gcj_malloc has not been called. */
void *GC_gcj_malloc(size_t size, void *object_class) GC_ATTR_MALLOC;
void *GC_gcj_malloc_ignore_off_page(size_t size, void *object_class) GC_ATTR_MALLOC;

/* The same, but the object is always scanned by that procedure, with
 * environment 1. It has no debugging header. */
void *GC_debug_gcj_malloc(size_t size, void *object_class, const char *file,
                          int line) GC_ATTR_MALLOC;

/* The kinds of those two sorts of object. 0 until GC_init_gcj_malloc. */
extern int GC_gcj_kind;
extern int GC_gcj_debug_kind;

#ifdef GC_DEBUG
#define GC_GCJ_MALLOC(size, object_class) GC_debug_gcj_malloc(size, object_class, GC_EXTRAS)
#else
#define GC_GCJ_MALLOC(size, object_class) GC_gcj_malloc(size, object_class)
#endif
#define GC_GCJ_MALLOC_IGNORE_OFF_PAGE(size, object_class) GC_GCJ_MALLOC(size, object_class)

#ifdef __cplusplus
}
#endif

#endif

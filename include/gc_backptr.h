/* Finding what points to an object.
 *
 * These are declared so that sources which include this file compile. Neither
 * Gleaner nor Debian's libgc has the functions, so a call does not link. Use
 * GC_why_alive, from gleaner.h. */
#ifndef GC_BACKPTR_H
#define GC_BACKPTR_H

#include "gc.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    GC_UNREFERENCED = 0,
    GC_NO_SPACE = 1,
    GC_REFD_FROM_ROOT = 2,
    GC_REFD_FROM_REG = 3,
    GC_REFD_FROM_HEAP = 4,
    GC_FINALIZER_REFD = 5
} GC_ref_kind;

GC_ref_kind GC_get_back_ptr_info(void *object, void **holder, size_t *offset);
void GC_print_backtrace(void *object);
void GC_generate_random_backtrace(void);
void *GC_generate_random_heap_address(void);
void *GC_generate_random_valid_address(void);

#ifdef __cplusplus
}
#endif

#endif

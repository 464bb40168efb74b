/* Pointer checks, and the names that GC_DEBUG selects. Part of gc.h. */
#include "gc.h"

#ifndef GC_DEBUG_H
#define GC_DEBUG_H

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Pointer checks ----
 *
 * A check that fails calls its print_proc, which by default prints the pointers
 * and aborts. Pointers that lie outside the heap pass. */

/* Checks that both point into the same object, and returns the first. */
void *GC_same_obj(void *pointer, void *other);
extern void (*GC_same_obj_print_proc)(void *pointer, void *other);

/* Add bytes to *pointer, checked by GC_same_obj. The first returns the new
 * value, and the second the old. */
void *GC_pre_incr(void **pointer, ptrdiff_t bytes);
void *GC_post_incr(void **pointer, ptrdiff_t bytes);

/* Checks that pointer, stored in an object, would keep its target. Returns it. */
void *GC_is_valid_displacement(void *pointer);
extern void (*GC_is_valid_displacement_print_proc)(void *pointer);

/* Checks that a pointer stored at slot could be seen. Returns slot. */
void *GC_is_visible(void *slot);
extern void (*GC_is_visible_print_proc)(void *slot);

/* ---- Aliases ----
 *
 * Each acts as the function without "debug_" in its name, and ignores the file
 * and line. Objects get no header or guard bytes, so the two families mix. */

#define GC_EXTRAS __FILE__, __LINE__
#define GC_EXTRA_PARAMS const char *s, int i

void *GC_debug_malloc(size_t size, const char *file, int line) GC_ATTR_MALLOC;
void *GC_debug_malloc_atomic(size_t size, const char *file, int line) GC_ATTR_MALLOC;
void *GC_debug_malloc_uncollectable(size_t size, const char *file, int line) GC_ATTR_MALLOC;
void *GC_debug_malloc_atomic_uncollectable(size_t size, const char *file, int line) GC_ATTR_MALLOC;
void *GC_debug_malloc_ignore_off_page(size_t size, const char *file, int line) GC_ATTR_MALLOC;
void *GC_debug_malloc_atomic_ignore_off_page(size_t size, const char *file,
                                             int line) GC_ATTR_MALLOC;
void *GC_debug_malloc_stubborn(size_t size, const char *file, int line) GC_ATTR_MALLOC;
char *GC_debug_strdup(const char *string, const char *file, int line) GC_ATTR_MALLOC;
char *GC_debug_strndup(const char *string, size_t limit, const char *file, int line) GC_ATTR_MALLOC;
void *GC_debug_realloc(void *object, size_t size, const char *file, int line);
void GC_debug_free(void *object);

void GC_debug_change_stubborn(const void *object);
void GC_debug_end_stubborn_change(const void *object);
void GC_debug_ptr_store_and_dirty(void *slot, const void *value);
void GC_debug_register_displacement(size_t offset);

void GC_debug_register_finalizer(void *object, GC_finalization_proc finalizer, void *data,
                                 GC_finalization_proc *old_finalizer, void **old_data);
void GC_debug_register_finalizer_ignore_self(void *object, GC_finalization_proc finalizer,
                                             void *data, GC_finalization_proc *old_finalizer,
                                             void **old_data);
void GC_debug_register_finalizer_no_order(void *object, GC_finalization_proc finalizer, void *data,
                                          GC_finalization_proc *old_finalizer, void **old_data);
void GC_debug_register_finalizer_unreachable(void *object, GC_finalization_proc finalizer,
                                             void *data, GC_finalization_proc *old_finalizer,
                                             void **old_data);

/* The same as GC_malloc and GC_realloc. */
void *GC_debug_malloc_replacement(size_t size) GC_ATTR_MALLOC;
void *GC_debug_realloc_replacement(void *object, size_t size);

#ifdef __cplusplus
}
#endif

#endif

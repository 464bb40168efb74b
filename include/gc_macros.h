/* The upper-case names. Part of gc.h. */
#include "gc.h"

#ifndef GC_MACROS_H
#define GC_MACROS_H

/* ---- Functions by another name ----
 *
 * The GC_debug_ functions are plain aliases, so GC_DEBUG changes none of these. */

#define GC_MALLOC(size) GC_malloc(size)
#define GC_MALLOC_ATOMIC(size) GC_malloc_atomic(size)
#define GC_MALLOC_UNCOLLECTABLE(size) GC_malloc_uncollectable(size)
#define GC_MALLOC_ATOMIC_UNCOLLECTABLE(size) GC_malloc_atomic_uncollectable(size)
#define GC_MALLOC_IGNORE_OFF_PAGE(size) GC_malloc_ignore_off_page(size)
#define GC_MALLOC_ATOMIC_IGNORE_OFF_PAGE(size) GC_malloc_atomic_ignore_off_page(size)
#define GC_MALLOC_STUBBORN(size) GC_malloc(size)
#define GC_STRDUP(string) GC_strdup(string)
#define GC_STRNDUP(string, limit) GC_strndup(string, limit)
#define GC_REALLOC(object, size) GC_realloc(object, size)
#define GC_FREE(object) GC_free(object)

#define GC_CHANGE_STUBBORN(object) GC_change_stubborn(object)
#define GC_END_STUBBORN_CHANGE(object) GC_end_stubborn_change(object)
#define GC_PTR_STORE_AND_DIRTY(slot, value) GC_ptr_store_and_dirty(slot, value)
#define GC_REGISTER_DISPLACEMENT(offset) GC_register_displacement(offset)

#define GC_REGISTER_FINALIZER(object, finalizer, data, old, old_data) \
    GC_register_finalizer(object, finalizer, data, old, old_data)
#define GC_REGISTER_FINALIZER_IGNORE_SELF(object, finalizer, data, old, old_data) \
    GC_register_finalizer_ignore_self(object, finalizer, data, old, old_data)
#define GC_REGISTER_FINALIZER_NO_ORDER(object, finalizer, data, old, old_data) \
    GC_register_finalizer_no_order(object, finalizer, data, old, old_data)
#define GC_REGISTER_FINALIZER_UNREACHABLE(object, finalizer, data, old, old_data) \
    GC_register_finalizer_unreachable(object, finalizer, data, old, old_data)
#define GC_GENERAL_REGISTER_DISAPPEARING_LINK(link, object) \
    GC_general_register_disappearing_link(link, object)
#define GC_REGISTER_LONG_LINK(link, object) GC_register_long_link(link, object)

/* ---- One object of a type ---- */

#define GC_NEW(type) ((type *)GC_MALLOC(sizeof(type)))
#define GC_NEW_ATOMIC(type) ((type *)GC_MALLOC_ATOMIC(sizeof(type)))
#define GC_NEW_UNCOLLECTABLE(type) ((type *)GC_MALLOC_UNCOLLECTABLE(sizeof(type)))
#define GC_NEW_STUBBORN(type) GC_NEW(type)

/* ---- Pointer arithmetic and stores, checked when GC_DEBUG is defined ---- */

#if defined(GC_DEBUG) && defined(__GNUC__)
#define GC_CHECKED_STEP(step, pointer, count) \
    ((__typeof__(pointer))step((void **)&(pointer), (count) * (ptrdiff_t)sizeof *(pointer)))
#define GC_PTR_ADD(pointer, count) ((__typeof__(pointer))GC_same_obj((pointer) + (count), pointer))
#define GC_PRE_INCR(pointer, count) GC_CHECKED_STEP(GC_pre_incr, pointer, count)
#define GC_POST_INCR(pointer) GC_CHECKED_STEP(GC_post_incr, pointer, 1)
#define GC_POST_DECR(pointer) GC_CHECKED_STEP(GC_post_incr, pointer, -1)
#define GC_PTR_STORE(slot, value) \
    (*(void **)GC_is_visible((void *)(slot)) = GC_is_valid_displacement((void *)(value)))
#else
#define GC_PTR_ADD(pointer, count) ((pointer) + (count))
#define GC_PRE_INCR(pointer, count) ((pointer) += (count))
#define GC_POST_INCR(pointer) ((pointer)++)
#define GC_POST_DECR(pointer) ((pointer)--)
#define GC_PTR_STORE(slot, value) (*(void **)(slot) = (void *)(value))
#endif

/* ---- GC_INIT ---- */

/* Starts the collector, with the settings that are defined as macros where
 * gc.h is included. A block, as in libgc, so the semicolon is optional. */
#define GC_INIT() { GC_init_as_compiled(); }

static __inline__ void GC_init_as_compiled(void)
{
#ifdef GC_DONT_GC
    GC_dont_gc = 1;
#endif
#ifdef GC_DONT_EXPAND
    GC_set_dont_expand(1);
#endif
#ifdef GC_FORCE_UNMAP_ON_GCOLLECT
    GC_set_force_unmap_on_gcollect(1);
#endif
#ifdef GC_FREE_SPACE_DIVISOR
    GC_set_free_space_divisor(GC_FREE_SPACE_DIVISOR);
#endif
#ifdef GC_MAXIMUM_HEAP_SIZE
    GC_set_max_heap_size(GC_MAXIMUM_HEAP_SIZE);
#endif
#ifdef GC_MARKERS
    GC_set_markers_count(GC_MARKERS);
#endif
#ifdef GC_SIG_SUSPEND
    GC_set_suspend_signal(GC_SIG_SUSPEND);
#endif
#ifdef GC_SIG_THR_RESTART
    GC_set_thr_restart_signal(GC_SIG_THR_RESTART);
#endif
    GC_init();
#ifdef GC_IGNORE_WARN
    GC_set_warn_proc(GC_ignore_warn_proc);
#endif
#ifdef GC_INITIAL_HEAP_SIZE
    {
        size_t present = GC_get_heap_size(), wanted = GC_INITIAL_HEAP_SIZE;
        if (present < wanted)
            (void)GC_expand_hp(wanted - present);
    }
#endif
}

#endif

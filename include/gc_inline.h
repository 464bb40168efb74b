/* Allocation without a call, from lists that the program keeps.
 *
 * Each thread needs its own array of GC_TINY_FREELISTS pointers for each kind,
 * zeroed at first and in scanned memory. The objects get no padding, so a
 * pointer just past the end of one does not keep it. */
#ifndef GC_INLINE_H
#define GC_INLINE_H

#include "gc.h"
#include "gc_tiny_fl.h"

#include <assert.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The kinds of GC_malloc_atomic and GC_malloc. */
#define GC_I_PTRFREE 0
#define GC_I_NORMAL 1

/* As GC_malloc, for an object of that kind. The two are the same. */
void *GC_malloc_kind(size_t size, int kind) GC_ATTR_MALLOC;
void *GC_malloc_kind_global(size_t size, int kind) GC_ATTR_MALLOC;

/* Stores in *list one or more objects, linked through their first words, or
 * NULL when memory is out. size is a whole number of granules. The list lives
 * only as far as the kind's own scanning follows the links: for a kind that
 * does not, the program must mark the rest in each collection. */
void GC_generic_malloc_many(size_t size, int kind, void **list);

/* No effect: the collector keeps no lists of free cells. */
void GC_print_free_list(int kind, size_t granules);

#ifdef __GNUC__
#define GC_EXPECT(value, likely_value) __builtin_expect(value, likely_value)
#else
#define GC_EXPECT(value, likely_value) (value)
#endif

#ifndef GC_PREFETCH_FOR_WRITE
#ifdef __GNUC__
#define GC_PREFETCH_FOR_WRITE(address) __builtin_prefetch(address, 1)
#else
#define GC_PREFETCH_FOR_WRITE(address) ((void)0)
#endif
#endif

/* Sets the head of a list. */
#define GC_FAST_M_AO_STORE(list, head) ((void)(*(list) = (head)))

#ifndef GC_ASSERT
#define GC_ASSERT(condition) assert(condition)
#endif

/* Whether this request bypasses *list. An entry from 1 to direct is a count of
 * the granules that have done so, and this adds to it. */
static __inline__ int GC_tiny_list_defers(void **list, size_t granules, GC_word direct)
{
    GC_word count = (GC_word)*list;
    if (count == 0 || count > direct)
        return 0;
    *list = (void *)(count + granules + 1);
    return 1;
}

/* Unlinks an object, first refilling a list that is empty or holds a spent
 * count. NULL when memory is out. */
static __inline__ void *GC_tiny_list_take(void **list, size_t granules, GC_word direct, int kind)
{
    void *object;
    if (GC_EXPECT((GC_word)*list <= direct + GC_TINY_FREELISTS + 1, 0))
        GC_generic_malloc_many(GC_RAW_BYTES_FROM_INDEX(granules ? granules : 1), kind, list);
    object = *list;
    if (object) {
        *list = GC_NEXT(object);
        /* A collection must find the rest of the list before the link is lost. */
        GC_reachable_here(object);
    }
    return object;
}

/* Sets result to an object from lists[granules], and runs the statement init,
 * which should overwrite the link in its first word. Sizes with no list get
 * the expression fallback instead. So do about the first direct granules of
 * a list whose entry starts as (void *)1. When memory is out, result comes from
 * the out-of-memory handler. */
#define GC_FAST_MALLOC_GRANS(result, granules, lists, direct, kind, fallback, init) \
    do { \
        size_t GC_index = (granules); \
        void *GC_taken; \
        if (GC_index >= GC_TINY_FREELISTS || \
            GC_tiny_list_defers((lists) + GC_index, GC_index, direct)) { \
            (result) = (fallback); \
        } else if ((GC_taken = GC_tiny_list_take((lists) + GC_index, GC_index, direct, kind))) { \
            (result) = GC_taken; \
            init; \
        } else { \
            (result) = GC_get_oom_fn()(GC_RAW_BYTES_FROM_INDEX(GC_index)); \
        } \
    } while (0)

#define GC_WORDS_TO_WHOLE_GRANULES(words) GC_WORDS_TO_GRANULES((words) + GC_GRANULE_WORDS - 1)

/* The same, for a size in words. */
#define GC_MALLOC_WORDS_KIND(result, words, lists, kind, init) \
    GC_FAST_MALLOC_GRANS(result, GC_WORDS_TO_WHOLE_GRANULES(words), lists, 0, kind, \
                         GC_malloc_kind(GC_RAW_BYTES_FROM_INDEX(GC_index), kind), init)

/* A zeroed normal object. */
#define GC_MALLOC_WORDS(result, words, lists) \
    GC_MALLOC_WORDS_KIND(result, words, lists, GC_I_NORMAL, GC_NEXT(result) = NULL)

/* An atomic object. See GC_generic_malloc_many on keeping its list alive. */
#define GC_MALLOC_ATOMIC_WORDS(result, words, lists) \
    GC_MALLOC_WORDS_KIND(result, words, lists, GC_I_PTRFREE, (void)0)

/* A normal object of two words, set to first and second. */
#define GC_CONS(result, first, second, lists) \
    do { \
        void *GC_first = (void *)(first), *GC_second = (void *)(second); \
        GC_MALLOC_WORDS_KIND(result, 2, lists, GC_I_NORMAL, (void)0); \
        if (result) { \
            ((void **)(result))[0] = GC_first; \
            ((void **)(result))[1] = GC_second; \
        } \
    } while (0)

#ifdef __cplusplus
}
#endif

#endif

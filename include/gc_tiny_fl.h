/* The shape of the free-list arrays that gc_inline.h allocates from. */
#ifndef GC_TINY_FL_H
#define GC_TINY_FL_H

/* Sizes are counted in granules of two words. Entry n of an array of
 * GC_TINY_FREELISTS pointers heads a list of objects of n granules. */
#define GC_GRANULE_WORDS 2
#ifdef __LP64__
#define GC_GRANULE_BYTES 16
#define GC_TINY_FREELISTS 25
#else
#define GC_GRANULE_BYTES 8
#define GC_TINY_FREELISTS 33
#endif

/* Rounds down. */
#define GC_WORDS_TO_GRANULES(words) ((words) / GC_GRANULE_WORDS)

#define GC_RAW_BYTES_FROM_INDEX(granules) (GC_GRANULE_BYTES * (granules))

#endif

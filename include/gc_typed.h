/* Objects in which only chosen words are pointers.
 *
 *     GC_word bitmap[GC_BITMAP_SIZE(struct node)] = {0};
 *     GC_set_bit(bitmap, GC_WORD_OFFSET(struct node, next));
 *     GC_descr layout = GC_make_descriptor(bitmap, GC_WORD_LEN(struct node));
 *     struct node *node = GC_malloc_explicitly_typed(sizeof *node, layout); */
#ifndef GC_TYPED_H
#define GC_TYPED_H

#include "gc.h"

#ifdef __cplusplus
extern "C" {
#endif

/* One bit for each word of an object, lowest bit first. 1: may be a pointer. */
typedef GC_word *GC_bitmap;

#define GC_WORDSZ (8 * sizeof(GC_word))
#define GC_WORD_LEN(type) (sizeof(type) / sizeof(GC_word))
#define GC_WORD_OFFSET(type, field) (offsetof(type, field) / sizeof(GC_word))
#define GC_BITMAP_SIZE(type) ((GC_WORD_LEN(type) + GC_WORDSZ - 1) / GC_WORDSZ)
#define GC_get_bit(bitmap, word) (1 & ((bitmap)[(word) / GC_WORDSZ] >> ((word) % GC_WORDSZ)))
#define GC_set_bit(bitmap, word) ((bitmap)[(word) / GC_WORDSZ] |= (GC_word)1 << ((word) % GC_WORDSZ))

/* A layout, in the form that gc_mark.h calls a descriptor. */
typedef GC_word GC_descr;

/* The layout whose first words are as the bitmap says, and whose later words
 * hold no pointers. The bitmap is copied. A long one takes memory that is never
 * released, so make one descriptor for each type. If that memory is out, the
 * result treats all those words as pointers. */
GC_descr GC_make_descriptor(const GC_word *bitmap, size_t words);

/* As GC_malloc, for an object with that layout. size must cover the bitmap. The
 * collector owns the bytes past size, and GC_realloc must not be used. */
void *GC_malloc_explicitly_typed(size_t size, GC_descr layout) GC_ATTR_MALLOC;
void *GC_malloc_explicitly_typed_ignore_off_page(size_t size, GC_descr layout) GC_ATTR_MALLOC;

/* The same for an array whose elements each have that layout. size is a whole
 * number of words. A product that overflows fails as when memory is out. */
void *GC_calloc_explicitly_typed(size_t count, size_t size, GC_descr layout) GC_ATTR_MALLOC;

#define GC_MALLOC_EXPLICITLY_TYPED(size, layout) GC_malloc_explicitly_typed(size, layout)
#define GC_CALLOC_EXPLICITLY_TYPED(count, size, layout) \
    GC_calloc_explicitly_typed(count, size, layout)

#ifdef __cplusplus
}
#endif

#endif

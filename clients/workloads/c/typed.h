/* Objects whose pointers libgc finds by a descriptor. */
#ifndef TYPED_H
#define TYPED_H

#include "../../../bench/bench.h"

#include <gc/gc_typed.h>
#include <stddef.h>

/* The descriptor of a struct of at most 32 words, with count pointers from the field first on. */
#define DESCRIBE(type, first, count) describe(GC_WORD_LEN(type), GC_WORD_OFFSET(type, first), count)

static inline GC_descr describe(size_t words, size_t first, size_t count) {
    GC_word bitmap[1] = {0};
    for (size_t word = first; word < first + count; word++)
        GC_set_bit(bitmap, word);
    return GC_make_descriptor(bitmap, words);
}

static inline void *allocate_typed(size_t size, GC_descr descriptor) {
    return checked(GC_malloc_explicitly_typed(size, descriptor));
}

#endif

/* The ordinary library leaves malloc and mmap to libc, whatever GC_MALLOC_MODE says. */
//@ env = { GC_MALLOC_MODE = "leaks" }
#include "test.h"

#include <malloc.h>

TEST(the_whole_malloc_family_is_still_libcs) {
#define NAMED(function) {#function, function}
    const struct {
        const char *name;
        void *linked;
    } family[] = {
        NAMED(malloc),   NAMED(calloc), NAMED(realloc), NAMED(reallocarray),  NAMED(posix_memalign),     NAMED(free),
        NAMED(memalign), NAMED(valloc), NAMED(pvalloc), NAMED(aligned_alloc), NAMED(malloc_usable_size),
    };
    void *libc = open_library("libc.so.6");
    CHECK(GC_malloc(16) != NULL);
    for (size_t i = 0; i < COUNT(family); i++)
        CHECK_EQ(family[i].linked, find_symbol(libc, family[i].name));
}

TEST(memory_from_malloc_and_mmap_is_outside_the_heap_and_no_root) {
    void *block = malloc(64);
    CHECK(is_reclaimed(plant(block, 48)));
    CHECK(is_reclaimed(plant(map_pages(4 * KB), 48)));
    CHECK_EQ(GC_base(block), NULL);
}

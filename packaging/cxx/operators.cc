/* libgccpp: makes plain new give uncollectable objects, which are roots.
 *
 * The standard library's nothrow operators call these. Its operators for large alignments do not,
 * so such an object comes from malloc, and is not scanned. */
#include <gc_cpp.h>

void *operator new(size_t size) { return GC_place(size, NoGC); }
void *operator new[](size_t size) { return GC_place(size, NoGC); }

void operator delete(void *object) noexcept { GC_free(object); }
void operator delete[](void *object) noexcept { GC_free(object); }
void operator delete(void *object, size_t) noexcept { GC_free(object); }
void operator delete[](void *object, size_t) noexcept { GC_free(object); }

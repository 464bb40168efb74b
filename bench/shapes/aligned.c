/* Vectors of numbers are aligned to cache lines, and some to pages. */
#include "shape.h"

enum { LIVE = 100000, STEPS = 2000000, PAGE_EVERY = 50 };

int main(void) {
    START_ALLOCATOR();
    unsigned char **vectors = allocate(LIVE * sizeof *vectors);
    uint64_t sum = 0;
    for (size_t step = 0; step < STEPS; step++) {
        size_t alignment = step % PAGE_EVERY == 0 ? 4096 : 64;
        size_t size = alignment * (1 + random_below(4));
        unsigned char **vector = &vectors[random_below(LIVE)];
        if (*vector)
            sum += **vector;
        *vector = memset(checked(GC_memalign(alignment, size)), (unsigned char)step, size);
        require((uintptr_t)*vector % alignment == 0, "a vector is not aligned");
    }
    finish(sum);
}

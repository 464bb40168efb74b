/* Leaves 100,000 free fragments between live blocks, then asks for blocks that
 * fit none of them. A first fit that walks the free list is quadratic here.
 * It takes 4 GB of addresses, but touches only the first word of each block. */
#include "shape.h"

enum { FRAGMENTS = 100000, RECENT = 256, REQUESTS = 100000 };

/* Too large to be a cell, so that each one is a block of the free list. */
enum { FRAGMENT_SIZE = 17 * KIB };

static size_t *block_new(size_t size, size_t id) {
    size_t *block = allocate_bytes(size);
    *block = id;
    return block;
}

int main(void) {
    START_ALLOCATOR();
    size_t **blocks = allocate(2 * FRAGMENTS * sizeof *blocks);
    for (size_t i = 0; i < 2 * FRAGMENTS; i++)
        blocks[i] = block_new(FRAGMENT_SIZE, i);
    for (size_t i = 0; i < FRAGMENTS; i++)
        blocks[2 * i + 1] = NULL;
    GC_gcollect();

    uint64_t sum = 0;
    size_t *recent[RECENT] = {NULL};
    for (size_t request = 0; request < REQUESTS; request++) {
        size_t **slot = &recent[random_below(RECENT)];
        sum += *slot ? **slot : 0;
        *slot = block_new(24 * KIB + random_below(16 * KIB), request);
    }
    for (size_t i = 0; i < FRAGMENTS; i++)
        sum += *blocks[2 * i];
    finish(sum);
}

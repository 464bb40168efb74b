/* Blocks from malloc that show whether they were reclaimed, in any mode. */
#ifndef BLOCKS_H
#define BLOCKS_H

#include "test.h"

enum { BLOCK_SIZE = 48, PATTERN = 0x03, JUNK = 0x04 };

static inline void *filled_block(size_t size, int byte) {
    void *block = malloc(size);
    CHECK(block != NULL);
    return memset(block, byte, size);
}

/* Stores the only pointer to a patterned block in *slot. */
static NOINLINE __attribute__((unused)) void put_block(void *slot) {
    *(void **)slot = filled_block(BLOCK_SIZE, PATTERN);
}

static inline bool holds_pattern(const void *block) {
    return is_filled(block, PATTERN, BLOCK_SIZE);
}

/* Collects, then fills whatever small blocks that freed with junk. */
static inline void collect_and_overwrite(void) {
    collect();
    GC_disable();
    for (size_t size = 8; size <= KB; size += 8)
        for (size_t i = 0; i < (size == BLOCK_SIZE ? 2000 : 16); i++)
            filled_block(size, JUNK);
    GC_enable();
}

#endif

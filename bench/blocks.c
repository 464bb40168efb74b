/* blocks [SCALE]: blocks of 1 to 64 KiB with random lifetimes. Half of them may
 * hold pointers. The program writes a word to each KiB of a block, and reads
 * them back when the block dies. */
#include "bench.h"

enum { SLOTS = 2000, STEPS = 100000, STRIDE = KIB / sizeof(size_t) };

/* A block's first word is its length in words. */
static size_t *block_new(void) {
    size_t words = (KIB + random_below(63 * KIB)) / sizeof(size_t);
    size_t size = words * sizeof(size_t);
    size_t *block = random_below(2) ? allocate(size) : allocate_bytes(size);
    for (size_t i = 0; i < words; i += STRIDE)
        block[i] = words - i;
    return block;
}

static uint64_t block_sum(const size_t *block) {
    uint64_t sum = 0;
    for (size_t i = 0; i < block[0]; i += STRIDE)
        sum += block[i];
    return sum;
}

int main(int argc, char **argv) {
    size_t count = SLOTS * argument(argc, argv, 1);
    START_ALLOCATOR();
    size_t **slots = allocate(count * sizeof *slots);
    for (size_t i = 0; i < count; i++)
        slots[i] = block_new();

    uint64_t sum = 0;
    for (size_t step = 0; step < STEPS; step++) {
        size_t **slot = &slots[random_below(count)];
        sum += block_sum(*slot);
        release(*slot);
        *slot = block_new();
    }
    printf("checksum %" PRIu64 "\n", sum);
}

/* Large buffers come and go beside a scanned table of ordinary integers. The program
 * is not position-independent, so its break lies among those integers. */
#include "shape.h"

enum { AMOUNTS = 20000, LARGEST_AMOUNT = 1000000000, BUFFERS = 4000 };

int main(void) {
    START_ALLOCATOR();
    size_t *amounts = allocate(AMOUNTS * sizeof *amounts);
    for (size_t i = 0; i < AMOUNTS; i++)
        amounts[i] = random_below(LARGEST_AMOUNT);

    uint64_t sum = 0;
    for (size_t i = 0; i < BUFFERS; i++)
        sum += filled_buffer(768 * KIB, i)[i] + amounts[i % AMOUNTS];
    finish(sum);
}

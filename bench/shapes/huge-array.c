/* One array of four million pointers to boxed numbers, which are replaced over
 * and over. The marker has to split it to bound its worklist and share the work. */
#include "shape.h"

enum { SLOTS = 1 << 22, ROUNDS = 6 };

/* Odd, so that a round visits every slot once, and not in address order. */
enum { STRIDE = 1031 };

static size_t *box(size_t value) {
    size_t *boxed = allocate(sizeof *boxed);
    *boxed = value;
    return boxed;
}

int main(void) {
    START_ALLOCATOR();
    size_t **array = allocate(SLOTS * sizeof *array);
    for (size_t i = 0; i < SLOTS; i++)
        array[i] = box(i % 1000);

    uint64_t sum = 0;
    for (size_t step = 0; step < ROUNDS * SLOTS; step++) {
        size_t **slot = &array[step * STRIDE % SLOTS];
        sum += **slot;
        *slot = box(**slot + 1);
    }
    finish(sum);
}

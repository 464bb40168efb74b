/* Two buffers take turns to grow by a fixed step, up to 4 MiB. That is quadratic
 * unless realloc can grow a block where it lies. */
#include "shape.h"

enum { BUFFERS = 2, STEP = 16 * KIB, FULL = 4 * MIB, ROUNDS = 20 };

int main(void) {
    START_ALLOCATOR();
    uint64_t sum = 0;
    for (int round = 0; round < ROUNDS; round++) {
        unsigned char *buffers[BUFFERS];
        for (size_t size = 0; size < FULL; size += STEP) {
            for (int i = 0; i < BUFFERS; i++) {
                buffers[i] = size ? reallocate(buffers[i], size + STEP) : allocate_bytes(STEP);
                memset(buffers[i] + size, random_below(256), STEP);
            }
        }
        for (int i = 0; i < BUFFERS; i++) {
            for (size_t offset = 0; offset < FULL; offset += KIB)
                sum += buffers[i][offset];
            release(buffers[i]);
        }
    }
    finish(sum);
}

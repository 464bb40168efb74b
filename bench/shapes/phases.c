/* A batch job builds a large model of small objects, then works on large buffers, and
 * then runs on for long with little alive. */
#include "list.h"

enum { ROWS = 2000, ROUNDS = 2 };

static Link *rows[ROWS];
static unsigned char *buffers[ROWS];

static uint64_t build_model(void) {
    uint64_t sum = 0;
    for (size_t i = 0; i < ROWS; i++)
        rows[i] = list_new(1000, 24 + 8 * random_below(10));
    for (size_t i = 0; i < ROWS; i++)
        sum += list_sum(rows[i]);
    memset(rows, 0, sizeof rows);
    return sum;
}

static uint64_t render(void) {
    uint64_t sum = 0;
    for (size_t i = 0; i < 3 * ROWS; i++)
        buffers[i % ROWS] = filled_buffer(KIB + random_below(100 * KIB), i);
    for (size_t i = 0; i < ROWS; i++)
        sum += buffers[i][0];
    memset(buffers, 0, sizeof buffers);
    return sum;
}

int main(void) {
    START_ALLOCATOR();
    uint64_t sum = 0;
    for (size_t round = 0; round < ROUNDS; round++) {
        sum += build_model();
        sum += render();
        sum += list_churn(600 * MIB);
    }
    finish(sum);
}

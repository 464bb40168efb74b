/* Each connection has a buffer with room for the largest message, and uses only its start. */
#include "list.h"

enum { OPEN = 500, CONNECTIONS = 100000 };

int main(void) {
    START_ALLOCATOR();
    unsigned char **buffers = allocate(OPEN * sizeof *buffers);
    uint64_t sum = 0;
    for (size_t connection = 0; connection < CONNECTIONS; connection++) {
        unsigned char **buffer = &buffers[random_below(OPEN)];
        if (*buffer)
            sum += **buffer;
        *buffer = memset(allocate_bytes(256 * KIB), (unsigned char)connection, 100 + random_below(3000));
        sum += list_churn(KIB);
    }
    finish(sum);
}

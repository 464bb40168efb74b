/* A server collects after every request, and some requests need a large buffer. */
#include "list.h"

enum { REQUESTS = 3000, LARGE_EVERY = 5 };

int main(void) {
    START_ALLOCATOR();
    uint64_t sum = 0;
    for (size_t request = 0; request < REQUESTS; request++) {
        size_t size = request % LARGE_EVERY == 0 ? 6 * MIB : 2 * KIB;
        sum += filled_buffer(size, request)[size - 1] + list_churn(50 * KIB);
        GC_gcollect();
    }
    finish(sum);
}

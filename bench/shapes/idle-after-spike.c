/* A daemon has one spike of 200 MB, is quiet for ten seconds, and then serves small requests. */
#include "list.h"

enum { ROWS = 3000, QUIET_SECONDS = 10, REQUESTS = 600 };

static Link *rows[ROWS];

int main(void) {
    START_ALLOCATOR();
    uint64_t sum = 0;
    for (size_t i = 0; i < ROWS; i++)
        rows[i] = list_new(1100, 56);
    for (size_t i = 0; i < ROWS; i++) {
        sum += list_sum(rows[i]);
        rows[i] = NULL;
    }
    sleep(QUIET_SECONDS);
    for (size_t request = 0; request < REQUESTS; request++) {
        sum += list_churn(100 * KIB);
        usleep(1000);
    }
    finish(sum);
}

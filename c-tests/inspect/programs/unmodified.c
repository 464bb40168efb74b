/* Knows nothing of the collector, and holds one block from malloc. */
#include <stdlib.h>

static void *volatile cache;

int main(void) {
    cache = malloc(5000);
    return 0;
}

/* Brings its own malloc, as rustc brings jemalloc, and leaks from it. */
#include <stdlib.h>
#include <string.h>

static _Alignas(16) char arena[1 << 22];
static size_t used;

void *malloc(size_t bytes) {
    void *block = arena + used;
    used += (bytes + 31) & ~(size_t)15;
    return block;
}

void free(void *block) { (void)block; }

int main(void) {
    return strdup("lost") == NULL;
}

/* Stands for libgc.so.1, so that the tests need not have it. It has no memory to give. */
#include <stddef.h>

void *GC_malloc(size_t size) {
    (void)size;
    return NULL;
}

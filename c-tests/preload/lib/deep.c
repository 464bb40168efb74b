/* A library for RTLD_DEEPBIND. It trades blocks with libc and the program, from its constructor on. */
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

__attribute__((constructor)) static void construct(void) {
    free(strdup("from libc"));
}

/* The program has one of these too. */
const char *whose_definition(void) {
    return "library";
}

const char *deep_definition(void) {
    return whose_definition();
}

size_t deep_resize_and_free(void *block, size_t size) {
    block = realloc(block, size);
    size_t usable = malloc_usable_size(block);
    free(block);
    return usable;
}

/* Stores a block from each function that makes one, and says how many. */
size_t deep_allocate(void **blocks) {
    size_t count = 0;
    blocks[count++] = malloc(8);
    blocks[count++] = calloc(1, 8);
    blocks[count++] = realloc(NULL, 8);
    blocks[count++] = reallocarray(NULL, 1, 8);
    blocks[count++] = memalign(64, 64);
    blocks[count++] = aligned_alloc(64, 64);
    blocks[count++] = valloc(8);
    blocks[count++] = pvalloc(8);
    return posix_memalign(&blocks[count], 64, 64) == 0 ? count + 1 : 0;
}

/* What the shapes share: buffers, and how a shape ends. */
#ifndef SHAPE_H
#define SHAPE_H

#include "../bench.h"

#include <unistd.h>

/* Memory without pointers, with value in every byte. */
static inline unsigned char *filled_buffer(size_t size, size_t value) {
    return memset(allocate_bytes(size), (unsigned char)value, size);
}

static inline pthread_t start_thread(void *(*work)(void *), void *data) {
    pthread_t thread;
    require(pthread_create(&thread, NULL, work, data) == 0, "cannot start a thread");
    return thread;
}

/* Waits for a thread, and returns its result as a number. */
static inline uintptr_t join_thread(pthread_t thread) {
    void *result;
    require(pthread_join(thread, &result) == 0, "cannot join a thread");
    return (uintptr_t)result;
}

/* Prints the result for the runner to compare, and on stderr what is resident now. */
static inline void finish(uint64_t checksum) {
    FILE *sizes = fopen("/proc/self/statm", "r");
    size_t pages;
    require(sizes && fscanf(sizes, "%*s %zu", &pages) == 1, "cannot read /proc/self/statm");
    fclose(sizes);
    printf("checksum %" PRIu64 "\n", checksum);
    fprintf(stderr, "final RSS in MiB: %.1f\n", (double)pages * sysconf(_SC_PAGESIZE) / MIB);
}

#endif

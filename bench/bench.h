/* What the workloads share: allocation, random numbers and arguments.
 *
 * A workload prints the same text on every allocator, and the runner compares
 * it. With -DBY_HAND it uses malloc and free in place of a collector. */
#ifndef BENCH_H
#define BENCH_H

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)

#ifdef BY_HAND
enum { FREES_BY_HAND = 1 };
#define START_ALLOCATOR() ((void)0)
#define ALLOCATE malloc
#define ALLOCATE_BYTES malloc
#define REALLOCATE realloc
#else
#define GC_THREADS
#include <gc.h>
enum { FREES_BY_HAND = 0 };
#define START_ALLOCATOR() GC_INIT()
#define ALLOCATE GC_malloc
#define ALLOCATE_BYTES GC_malloc_atomic
#define REALLOCATE GC_realloc
#endif

static inline void require(int condition, const char *complaint) {
    if (!condition) {
        fprintf(stderr, "%s\n", complaint);
        exit(EXIT_FAILURE);
    }
}

static inline void *checked(void *object) {
    require(object != NULL, "out of memory");
    return object;
}

/* Memory that may hold pointers. It is zeroed only under a collector. */
static inline void *allocate(size_t size) {
    return checked(ALLOCATE(size));
}

/* Memory that holds no pointers. */
static inline void *allocate_bytes(size_t size) {
    return checked(ALLOCATE_BYTES(size));
}

static inline void *reallocate(void *object, size_t size) {
    return checked(REALLOCATE(object, size));
}

/* Marks the end of an object's life. A collector has to find that out itself. */
static inline void release(void *object) {
    if (FREES_BY_HAND)
        free(object);
}

/* A number below bound, from the high half of a linear congruential generator. */
static inline size_t random_below(size_t bound) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (size_t)((state >> 32) * bound >> 32);
}

/* The positive number in argv[index], or 1 when it is left out. */
static inline double argument(int argc, char **argv, int index) {
    char *end;
    if (index >= argc)
        return 1;
    double value = strtod(argv[index], &end);
    require(*end == '\0' && value > 0, "arguments must be positive numbers");
    return value;
}

/* Runs work on count threads and adds up what they return. */
static inline uint64_t sum_over_threads(size_t count, void *(*work)(void *), void *data) {
    pthread_t threads[count];
    uint64_t sum = 0;
    for (size_t i = 0; i < count; i++)
        require(pthread_create(&threads[i], NULL, work, data) == 0, "cannot start a thread");
    for (size_t i = 0; i < count; i++) {
        void *result;
        require(pthread_join(threads[i], &result) == 0, "cannot join a thread");
        sum += (uintptr_t)result;
    }
    return sum;
}

#endif

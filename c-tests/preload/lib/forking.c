/* A library that registers handlers of fork before anything has called malloc. */
#include <pthread.h>
#include <stddef.h>

void (*before_fork)(void);

static void prepare(void) {
    if (before_fork)
        before_fork();
}

__attribute__((constructor)) static void construct(void) {
    pthread_atfork(prepare, NULL, NULL);
}

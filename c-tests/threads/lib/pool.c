/* A library that starts threads of its own and knows nothing of the collector. */
#include <pthread.h>

int pool_start(pthread_t *thread, void *(*job)(void *), void *argument) {
    return pthread_create(thread, NULL, job, argument);
}

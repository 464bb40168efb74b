/* A program that was written for malloc frees all that it allocates. One thread makes
 * batches of messages, and another frees them. */
#include "list.h"

enum { BATCHES = 3000, MESSAGES = 2000 };

static pthread_barrier_t handover;
static Link *batches[2];

static void *consume(void *unused) {
    (void)unused;
    size_t sum = 0;
    for (size_t batch = 0; batch < BATCHES; batch++) {
        pthread_barrier_wait(&handover);
        Link **first = &batches[batch % 2];
        while (*first) {
            Link *message = *first;
            *first = message->next;
            sum += message->value;
            GC_free(message);
        }
    }
    return (void *)sum;
}

int main(void) {
    START_ALLOCATOR();
    pthread_barrier_init(&handover, NULL, 2);
    pthread_t consumer = start_thread(consume, NULL);
    for (size_t batch = 0; batch < BATCHES; batch++) {
        for (size_t i = 0; i < MESSAGES; i++) {
            size_t size = sizeof(Link) + random_below(i % 100 == 0 ? 20000 : 300);
            batches[batch % 2] = list_push(batches[batch % 2], i % 100, size);
        }
        pthread_barrier_wait(&handover);
    }
    finish(join_thread(consumer));
}

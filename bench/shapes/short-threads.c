/* A server starts a thread for each request. Each allocates a little, in several sizes, and ends. */
#include "list.h"

enum { REQUESTS = 12000, AT_ONCE = 8, LOG_LENGTH = 4000 };

static void *serve(void *entry) {
    size_t sum = 0;
    for (size_t size = sizeof(Link); size < 2000; size += size / 2)
        sum += list_sum(list_new(4, size)) + filled_buffer(size, size)[0];
    *(Link **)entry = list_push(NULL, sum, 100);
    return NULL;
}

int main(void) {
    START_ALLOCATOR();
    Link **log = allocate(LOG_LENGTH * sizeof *log);
    uint64_t sum = 0;
    for (size_t first = 0; first < REQUESTS; first += AT_ONCE) {
        pthread_t threads[AT_ONCE];
        for (size_t i = 0; i < AT_ONCE; i++)
            threads[i] = start_thread(serve, &log[(first + i) % LOG_LENGTH]);
        for (size_t i = 0; i < AT_ONCE; i++) {
            join_thread(threads[i]);
            sum += list_sum(log[(first + i) % LOG_LENGTH]);
        }
    }
    finish(sum);
}

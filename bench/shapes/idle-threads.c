/* Each thread of a large pool has used objects of many sizes once, and now waits
 * while the main thread works. */
#include "list.h"

enum { THREADS = 300, LARGEST = 6000 };

static pthread_barrier_t turn_over, all_done;

static void *work_then_wait(void *unused) {
    (void)unused;
    size_t sum = 0;
    for (size_t size = sizeof(Link); size < LARGEST; size += size / 8)
        sum += list_sum(list_new(8, size)) + filled_buffer(size, size)[0];
    pthread_barrier_wait(&turn_over);
    pthread_barrier_wait(&all_done);
    return (void *)sum;
}

int main(void) {
    START_ALLOCATOR();
    pthread_barrier_init(&turn_over, NULL, 2);
    pthread_barrier_init(&all_done, NULL, THREADS + 1);
    pthread_t threads[THREADS];
    for (size_t i = 0; i < THREADS; i++) {
        threads[i] = start_thread(work_then_wait, NULL);
        pthread_barrier_wait(&turn_over);
    }
    uint64_t sum = list_churn(300 * MIB);
    pthread_barrier_wait(&all_done);
    for (size_t i = 0; i < THREADS; i++)
        sum += join_thread(threads[i]);
    finish(sum);
}

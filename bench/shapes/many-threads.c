/* Sixty-four threads each keep a few objects of many sizes alive. Stopping the
 * threads, and the memory that each holds for itself, outweigh marking. */
#include "list.h"

enum { THREADS = 64, STEPS = 120000, SLOTS = 50, SIZES = 16 };

static pthread_barrier_t all_started;

static void *churn(void *unused) {
    (void)unused;
    Link *slots[SLOTS] = {NULL};
    size_t sum = 0;
    pthread_barrier_wait(&all_started);
    for (size_t step = 0; step < STEPS; step++) {
        Link **slot = &slots[step % SLOTS];
        sum += list_sum(*slot);
        *slot = list_push(NULL, step % 1000, sizeof(Link) * (1 + step % SIZES));
    }
    return (void *)sum;
}

int main(void) {
    START_ALLOCATOR();
    pthread_barrier_init(&all_started, NULL, THREADS);
    finish(sum_over_threads(THREADS, churn, NULL));
}

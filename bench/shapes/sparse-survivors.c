/* One record in a thousand outlives its batch, and each batch has records of another size. */
#include "list.h"

enum { ONE_IN = 1000, BATCHES = 6 };

static Link *survivors;

static void load_batch(size_t size) {
    size_t count = 100 * MIB / size;
    Link **records = allocate(count * sizeof *records);
    for (size_t i = 0; i < count; i++)
        records[i] = list_push(NULL, i, size);
    for (size_t i = 0; i < count; i++) {
        if (random_below(ONE_IN) == 0) {
            records[i]->next = survivors;
            survivors = records[i];
        }
        records[i] = NULL;
    }
}

int main(void) {
    START_ALLOCATOR();
    for (size_t batch = 0; batch < BATCHES; batch++) {
        load_batch(24 + 16 * batch);
        GC_gcollect();
    }
    GC_gcollect_and_unmap();
    finish(list_sum(survivors));
}

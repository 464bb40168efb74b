/* Foreign code holds its objects through uncollectable handles and tables, which it frees by hand. */
#include "list.h"

enum { HANDLES = 300000, STEPS = 4000000, TABLE_EVERY = 2000 };

int main(void) {
    START_ALLOCATOR();
    Link ***handles = checked(calloc(HANDLES, sizeof *handles));
    uint64_t sum = 0;
    for (size_t step = 0; step < STEPS; step++) {
        size_t index = random_below(HANDLES);
        if (handles[index])
            sum += list_sum(*handles[index]);
        GC_free(handles[index]);
        size_t size = step % TABLE_EVERY == 0 ? 200 * KIB : sizeof(Link) * (1 + random_below(4));
        handles[index] = checked(GC_malloc_uncollectable(size));
        *handles[index] = list_new(3, sizeof(Link));
    }
    finish(sum);
}

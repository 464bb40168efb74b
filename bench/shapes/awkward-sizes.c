/* Each object is a power of two and a header long, which puts it just above a size
 * class, a page or the largest cell. Each size has an equal share of the heap. */
#include "list.h"

enum { SMALLEST = 128, SIZES = 10, SHARE = 8 * 1024 * 1024, ROUNDS = 20 };

int main(void) {
    START_ALLOCATOR();
    Link **live[SIZES];
    for (size_t i = 0; i < SIZES; i++)
        live[i] = allocate(SHARE / (SMALLEST << i) * sizeof(Link *));

    uint64_t sum = 0;
    for (size_t turn = 0; turn < ROUNDS * SIZES; turn++) {
        size_t payload = SMALLEST << turn % SIZES, count = SHARE / payload;
        for (size_t i = 0; i < count; i++) {
            Link **slot = &live[turn % SIZES][random_below(count)];
            sum += list_sum(*slot);
            *slot = list_push(NULL, i, sizeof(Link) + payload);
            memset(*slot + 1, 1, payload);
        }
    }
    finish(sum);
}

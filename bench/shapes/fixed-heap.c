/* A program sets a limit, grows the heap straight to it, and expects to collect only
 * when that is full. */
#include "list.h"

enum { LIMIT = 90 * 1000 * 1000, LIVE_LINKS = 300000 };

int main(void) {
    START_ALLOCATOR();
    GC_set_max_heap_size(LIMIT);
    require(GC_expand_hp(LIMIT - GC_get_heap_size()), "cannot grow the heap to its limit");
    Link *live = list_new(LIVE_LINKS, sizeof(Link));
    uint64_t sum = list_churn(2000 * MIB);
    finish(sum + list_sum(live));
}

/* A program starts with a heap of 4 GB, as Nix does on a large machine. It uses little
 * of that, and collects between jobs. */
#include "list.h"

enum { JOBS = 500, LIVE_LINKS = 20000 };

int main(void) {
    START_ALLOCATOR();
    require(GC_expand_hp(4000 * MIB), "cannot expand the heap");
    Link *live = list_new(LIVE_LINKS, sizeof(Link));
    uint64_t sum = 0;
    for (size_t job = 0; job < JOBS; job++) {
        sum += list_churn(MIB);
        GC_gcollect();
    }
    finish(sum + list_sum(live));
}

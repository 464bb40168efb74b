/* A million weak links. Half of their targets stay alive; the others die at each
 * collection and are made again, as in a cache. */
#include "shape.h"

enum { LINKS = 1000000, ROUNDS = 6 };

int main(void) {
    START_ALLOCATOR();
    void **weak = memset(allocate_bytes(LINKS * sizeof *weak), 0, LINKS * sizeof *weak);
    size_t **strong = allocate(LINKS / 2 * sizeof *strong);

    size_t made = 0;
    for (int round = 0; round < ROUNDS; round++) {
        for (size_t i = 0; i < LINKS; i++) {
            if (weak[i])
                continue;
            size_t *target = weak[i] = allocate(2 * sizeof *target);
            *target = i;
            GC_general_register_disappearing_link(&weak[i], target);
            if (i % 2 == 0)
                strong[i / 2] = target;
            made++;
        }
        GC_gcollect();
    }

    uint64_t sum = 0;
    for (size_t i = 0; i < LINKS; i += 2) {
        require(weak[i] == strong[i / 2], "a link to a live object was cleared");
        sum += *strong[i / 2];
    }
    require(made > ROUNDS * LINKS / 2, "too few links to dead objects were cleared");
    finish(sum);
}

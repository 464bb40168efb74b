/* Each phase fills memory with objects of a new size and keeps a random few, so
 * the next phase finds the heap full of holes of the wrong size. */
#include "list.h"

enum { PHASE_BYTES = 48 * MIB, KEEP_ONE_IN = 64, PASSES = 3 };

static const size_t sizes[] = {24, 200, 56, 1000, 104, 3000};

static Link *keep_a_few(Link *list, Link *kept) {
    while (list) {
        Link *link = list;
        list = link->next;
        link->next = NULL;
        if (random_below(KEEP_ONE_IN) == 0) {
            link->next = kept;
            kept = link;
        }
    }
    return kept;
}

int main(void) {
    START_ALLOCATOR();
    Link *kept = NULL;
    for (int pass = 0; pass < PASSES; pass++) {
        for (size_t phase = 0; phase < sizeof sizes / sizeof *sizes; phase++) {
            Link *list = NULL;
            for (size_t i = 0; i < PHASE_BYTES / sizes[phase]; i++)
                list = list_push(list, i, sizes[phase]);
            kept = keep_a_few(list, kept);
        }
    }
    finish(list_sum(kept));
}

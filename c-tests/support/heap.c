/* Live data for a test to stand on, and the collector's account of it. */
#include "test.h"

struct link {
    struct link *next;
    size_t distance;
};

GC_stats statistics(void) {
    GC_stats stats;
    CHECK_EQ(GC_get_stats(&stats, sizeof stats), sizeof stats);
    return stats;
}

void *make_list(size_t length) {
    struct link *list = NULL;
    for (size_t distance = 0; distance < length; distance++) {
        struct link *first = GC_malloc(sizeof *first);
        CHECK(first != NULL);
        *first = (struct link){list, distance};
        list = first;
    }
    return list;
}

void check_list(const void *list, size_t length) {
    for (const struct link *link = list; link; link = link->next)
        CHECK_EQ(link->distance, --length);
    CHECK_EQ(length, 0);
}

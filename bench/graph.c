/* graph [SCALE]: full collections of a random graph of 150 MB, where nearly
 * every edge that the marker follows misses the cache. */
#include "bench.h"

enum { EDGES = 6, COLLECTIONS = 2, WALK_STEPS = 100000 };

/* Seven words, which both collectors round up to eight. */
typedef struct Node {
    struct Node *edges[EDGES];
    size_t id;
} Node;

/* The first edges form a ring, so the node returned reaches all the others. */
static Node *graph_new(size_t count) {
    Node **nodes = allocate(count * sizeof *nodes);
    for (size_t i = 0; i < count; i++) {
        nodes[i] = allocate(sizeof(Node));
        nodes[i]->id = i;
    }
    for (size_t i = 0; i < count; i++) {
        nodes[i]->edges[0] = nodes[(i + 1) % count];
        for (int edge = 1; edge < EDGES; edge++)
            nodes[i]->edges[edge] = nodes[random_below(count)];
    }
    Node *first = nodes[0];
    GC_free(nodes);
    return first;
}

int main(int argc, char **argv) {
    size_t bytes = 150 * MIB * argument(argc, argv, 1);
    START_ALLOCATOR();
    Node *node = graph_new(bytes / (sizeof(Node) + sizeof(void *)));

    for (int round = 0; round < COLLECTIONS; round++) {
        GC_gcollect();
        uint64_t sum = 0;
        for (int step = 0; step < WALK_STEPS; step++) {
            node = node->edges[random_below(EDGES)];
            sum += node->id;
        }
        printf("walk %" PRIu64 "\n", sum);
    }
}

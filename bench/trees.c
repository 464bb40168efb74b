/* trees [SCALE [THREADS]]: short-lived binary trees of many sizes beside a
 * long-lived one, or SCALE of them. The threads divide a fixed amount of work. */
#include "tree.h"

enum { LONG_LIVED_DEPTH = 19, MIN_DEPTH = 4, MAX_DEPTH = 16, DEPTH_STEP = 2 };
enum { NODES_PER_DEPTH = 1 << 22 };

static void *churn(void *nodes_per_depth) {
    size_t nodes = 0;
    for (int depth = MIN_DEPTH; depth <= MAX_DEPTH; depth += DEPTH_STEP)
        nodes += tree_churn(depth, *(size_t *)nodes_per_depth >> (depth + 1));
    return (void *)nodes;
}

int main(int argc, char **argv) {
    size_t scale = argument(argc, argv, 1), threads = argument(argc, argv, 2);
    require(scale > 0 && threads > 0, "the scale and the thread count start at 1");
    START_ALLOCATOR();

    Tree **long_lived = allocate(scale * sizeof *long_lived);
    for (size_t i = 0; i < scale; i++)
        long_lived[i] = tree_new(LONG_LIVED_DEPTH);

    size_t share = NODES_PER_DEPTH / threads;
    uint64_t nodes =
        threads == 1 ? (uintptr_t)churn(&share) : sum_over_threads(threads, churn, &share);
    printf("%" PRIu64 " short-lived nodes\n", nodes);

    for (size_t i = 0; i < scale; i++)
        printf("%zu long-lived nodes\n", tree_count(long_lived[i]));
}

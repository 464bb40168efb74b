/* Allocates gigabytes, frees nothing, and stays in a small heap. */
#include <gleaner.h>

#include <stdio.h>
#include <stdlib.h>

typedef struct tree {
    struct tree *left, *right;
} tree;

enum { KEPT_DEPTH = 16, DROPPED_DEPTH = 12, ROUNDS = 4 };

static const double MIB = 1 << 20;
static const unsigned long long GIB = 1 << 30;

static tree *grow(int depth) {
    tree *node = GC_MALLOC(sizeof *node);
    if (!node) {
        perror("GC_MALLOC");
        exit(EXIT_FAILURE);
    }
    if (depth > 1) {
        node->left = grow(depth - 1);
        node->right = grow(depth - 1);
    }
    return node;
}

static long count(const tree *node) {
    return node ? 1 + count(node->left) + count(node->right) : 0;
}

static GC_stats statistics(void) {
    GC_stats stats;
    GC_get_stats(&stats, sizeof stats);
    return stats;
}

int main(void) {
    tree *kept = grow(KEPT_DEPTH);
    long nodes = count(kept);
    printf("Keeping one tree of %ld nodes, and dropping others as fast as they are built.\n\n", nodes);

    puts("allocated      heap  collections");
    unsigned long long allocated = 0;
    for (int round = 1; round <= ROUNDS; round++) {
        while (allocated < round * GIB) {
            tree *dropped = grow(DROPPED_DEPTH);
            allocated += (unsigned long long)count(dropped) * GC_size(dropped);
        }
        GC_stats stats = statistics();
        printf("%5d GiB %5.1f MiB %12llu\n", round, stats.heap_bytes / MIB, (unsigned long long)stats.collections);
    }

    GC_stats stats = statistics();
    printf("\nThe median pause was %.2f ms, and the longest %.2f ms.\n", stats.median_pause_ns / 1e6,
           stats.longest_pause_ns / 1e6);
    printf("The kept tree has %ld of its %ld nodes.\n", count(kept), nodes);
    return count(kept) == nodes ? EXIT_SUCCESS : EXIT_FAILURE;
}

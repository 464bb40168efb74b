/* cache [SCALE]: a request loop over a cache of small trees, 500 MB live. A
 * request copies one entry as its reply, and every eighth replaces the entry.
 * The time of the longest request goes to stderr. */
#include "bench.h"

#include <time.h>

enum { DEPTH = 4, NODES_PER_ENTRY = (2 << DEPTH) - 1, REPLACE_EVERY = 8 };

/* Enough garbage for several collections, whatever the size of the cache. */
enum { REQUESTS_PER_ENTRY = 2 };

/* Three words, which both collectors round up to four. */
typedef struct Node {
    struct Node *left, *right;
    size_t value;
} Node;

static Node *node_new(Node *left, Node *right, size_t value) {
    Node *node = allocate(sizeof *node);
    *node = (Node){left, right, value};
    return node;
}

static Node *entry_new(int depth) {
    if (depth < 0)
        return NULL;
    Node *left = entry_new(depth - 1), *right = entry_new(depth - 1);
    return node_new(left, right, random_below(1000));
}

static Node *copy(const Node *node) {
    return node ? node_new(copy(node->left), copy(node->right), node->value) : NULL;
}

static size_t total(const Node *node) {
    return node ? node->value + total(node->left) + total(node->right) : 0;
}

static void drop(Node *node) {
    if (FREES_BY_HAND && node) {
        drop(node->left);
        drop(node->right);
        release(node);
    }
}

static size_t serve(Node **entry, size_t request) {
    if (request % REPLACE_EVERY == 0) {
        drop(*entry);
        *entry = entry_new(DEPTH);
    }
    Node *reply = copy(*entry);
    size_t answer = total(reply);
    drop(reply);
    return answer;
}

static uint64_t nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

int main(int argc, char **argv) {
    size_t entry_size = NODES_PER_ENTRY * (sizeof(Node) + sizeof(void *));
    size_t entries = 500 * MIB * argument(argc, argv, 1) / entry_size;
    START_ALLOCATOR();
    Node **cache = allocate(entries * sizeof *cache);
    for (size_t i = 0; i < entries; i++)
        cache[i] = entry_new(DEPTH);

    uint64_t sum = 0, longest = 0, start = nanoseconds();
    for (size_t request = 0; request < entries * REQUESTS_PER_ENTRY; request++) {
        sum += serve(&cache[random_below(entries)], request);
        uint64_t end = nanoseconds();
        if (end - start > longest)
            longest = end - start;
        start = end;
    }
    printf("checksum %" PRIu64 "\n", sum);
    fprintf(stderr, "longest request in ms: %.3f\n", longest / 1e6);
}

/* The shared graph. A node's contents never change, and its edges change by atomic stores. */
#include "soak.h"

#include <string.h>

enum { EDGES = 3, ROOTS = 16384 };

/* An edge leads to a lower rank, which bounds the graph however long the run. */
enum { RANKS = 4 };

struct node {
    node *edges[EDGES];
    node *self; /* a cycle for the marker, and proof that this is no copy */
    unsigned char *payload;
    uint32_t size, checksum;
    unsigned rank;
};

static node *roots[ROOTS];

static uint32_t checksum_of(const node *subject) {
    uint32_t checksum = subject->size;
    for (size_t i = 0; i < subject->size; i += 1 + i / 16)
        checksum = checksum * 31 + subject->payload[i];
    return checksum & 0xffffff;
}

static node *load(node *const *edge) {
    return __atomic_load_n(edge, __ATOMIC_ACQUIRE);
}

node *new_node(void) {
    size_t size = 1 + below(below(500) == 0 ? 100000 : below(10) == 0 ? 2000 : 100);
    node *made = GC_MALLOC(sizeof *made + below(4) * 24);
    REQUIRE(made && !made->self && !made->payload && !made->edges[0]);

    /* Only an interior pointer leads to the payload. */
    size_t offset = below(32);
    unsigned char *memory = below(4) ? GC_MALLOC_ATOMIC(offset + size) : GC_MALLOC(offset + size);
    REQUIRE(memory);
    made->payload = memset(memory + offset, 1 + below(7), size);
    made->payload[0] = below(256);
    made->self = made;
    made->size = size;
    made->rank = below(RANKS);
    made->checksum = checksum_of(made);
    count(NODES);
    return made;
}

void check_node(const node *subject) {
    if (subject) {
        REQUIRE(subject->self == subject);
        REQUIRE(subject->checksum == checksum_of(subject));
    }
}

node *walk(void) {
    node *last = NULL;
    for (node *next = load(&roots[below(ROOTS)]); next; next = below(3) ? load(&next->edges[below(EDGES)]) : NULL) {
        check_node(next);
        REQUIRE(!last || next->rank < last->rank);
        last = next;
    }
    return last;
}

void attach(node *subject) {
    node *holder = walk();
    if (holder && (!subject || subject->rank < holder->rank))
        __atomic_store_n(&holder->edges[below(EDGES)], subject, __ATOMIC_RELEASE);
    else if (!holder || below(4) == 0)
        __atomic_store_n(&roots[below(ROOTS)], subject, __ATOMIC_RELEASE);
}

static void check_from(const node *subject) {
    check_node(subject);
    for (int edge = 0; subject && edge < EDGES; edge++)
        check_from(load(&subject->edges[edge]));
}

void check_graph(void) {
    for (size_t root = 0; root < ROOTS; root++)
        check_from(load(&roots[root]));
}

/* Holds the collector to a model graph under random allocate, link, drop, free, realloc and collect.
 *
 * The model lies in unscanned memory. Whatever it can reach must be whole, and nearly all else must die:
 * a conservative collector may keep a little. SEED=n in the environment replaces the built-in seeds. */
#include "test.h"

enum { ROOTS = 24, EDGES = 4, STEPS = 3000, NONE = 0 };

typedef struct {
    void *edges[EDGES];
    unsigned char filling[];
} object;

typedef enum { SCANNED, ATOMIC, UNCOLLECTABLE } kind;

/* A node is named by its index, from 1. */
typedef struct {
    object *address;
    void *weak;
    size_t size;
    kind kind;
    int edges[EDGES];
    bool is_gone; /* freed by hand, or already counted as dead */
    bool is_reached;
} node;

static void *volatile roots[ROOTS]; /* never read, so the compiler would drop it */
static int model_roots[ROOTS];
static node *nodes;
static int node_count;
static uint64_t random_state;
static size_t dead_count, retained_count;

static size_t below(size_t limit) {
    return next_random(&random_state) % limit;
}

static size_t random_size(void) {
    size_t limit = below(20) == 0 ? 40000 : below(4) == 0 ? 2000 : 100;
    return sizeof(object) + below(limit);
}

/* Small, so that the filling holds no false pointer. */
static int filling_of(int index) {
    return index % 7 + 1;
}

/* A pointer to the node: to its start, into it, or just past it. */
static void *pointer_to(int index) {
    size_t offsets[] = {0, 0, below(nodes[index].size + 1), nodes[index].size};
    return index == NONE ? NULL : (char *)nodes[index].address + offsets[below(COUNT(offsets))];
}

static void reach(int index) {
    if (index == NONE || nodes[index].is_reached)
        return;
    nodes[index].is_reached = true;
    for (int edge = 0; edge < EDGES; edge++)
        reach(nodes[index].edges[edge]);
}

static void trace_model(void) {
    for (int index = 1; index <= node_count; index++)
        nodes[index].is_reached = false;
    for (int root = 0; root < ROOTS; root++)
        reach(model_roots[root]);
    for (int index = 1; index <= node_count; index++)
        if (nodes[index].kind == UNCOLLECTABLE && !nodes[index].is_gone)
            reach(index);
}

/* The end of a random walk from a root, and so reachable. */
static int random_node(void) {
    int index = model_roots[below(ROOTS)];
    for (size_t hops = below(12); index != NONE && hops > 0; hops--) {
        int next = nodes[index].edges[below(EDGES)];
        index = next == NONE ? index : next;
    }
    return index;
}

static void set_root(size_t root, int target) {
    model_roots[root] = target;
    roots[root] = pointer_to(target);
}

static void set_edge(int index, size_t edge, int target) {
    nodes[index].edges[edge] = target;
    nodes[index].address->edges[edge] = pointer_to(target);
}

static void store_somewhere(int target) {
    int holder = random_node();
    if (holder == NONE || nodes[holder].kind == ATOMIC || below(30) == 0)
        set_root(below(ROOTS), target);
    else
        set_edge(holder, below(EDGES), target);
}

/* Rewrites the live pointers to a node that is about to go, or has moved. Call trace_model first. */
static void redirect(int from, int to) {
    for (size_t root = 0; root < ROOTS; root++)
        if (model_roots[root] == from)
            set_root(root, to);
    for (int index = 1; index <= node_count; index++)
        for (size_t edge = 0; edge < EDGES; edge++)
            if (nodes[index].is_reached && nodes[index].edges[edge] == from)
                set_edge(index, edge, to);
}

static void place(int index, object *address, size_t size) {
    CHECK(address != NULL);
    node *placed = &nodes[index];
    placed->weak = placed->address = address;
    placed->size = size;
    memset(address->filling, filling_of(index), size - sizeof(object));
    CHECK_EQ(GC_general_register_disappearing_link(&placed->weak, address), GC_SUCCESS);
}

static void allocate_node(void) {
    static void *(*const allocators[])(size_t) = {GC_malloc, GC_malloc_atomic, GC_malloc_uncollectable};
    kind kind = below(50) == 0 ? UNCOLLECTABLE : below(6) == 0 ? ATOMIC : SCANNED;
    size_t size = random_size();
    object *address = allocators[kind](size);
    if (kind == ATOMIC)
        memset(address, 0, size);
    CHECK(is_filled(address, 0, size));
    nodes[++node_count].kind = kind;
    place(node_count, address, size);
    store_somewhere(node_count);
}

static void free_node(int index) {
    trace_model();
    redirect(index, NONE);
    nodes[index].is_gone = true;
    GC_unregister_disappearing_link(&nodes[index].weak);
    GC_free(nodes[index].address);
}

static void resize_node(int index) {
    size_t size = random_size(), kept = size < nodes[index].size ? size : nodes[index].size;
    GC_unregister_disappearing_link(&nodes[index].weak);
    object *address = GC_realloc(nodes[index].address, size);
    CHECK(is_filled(address->filling, filling_of(index), kept - sizeof(object)));
    place(index, address, size);
    trace_model();
    redirect(index, index);
}

static NOINLINE void take_step(void) {
    size_t choice = below(100);
    int index = random_node();
    if (choice < 60 || index == NONE)
        allocate_node();
    else if (choice < 85)
        store_somewhere(index);
    else if (choice < 92)
        store_somewhere(NONE);
    else if (choice < 95)
        free_node(index);
    else
        resize_node(index);
}

static void check_whole(int index) {
    const node *live = &nodes[index];
    CHECK_EQ(live->weak, live->address);
    CHECK_GE(GC_size(live->address), live->size);
    CHECK(is_filled(live->address->filling, filling_of(index), live->size - sizeof(object)));
    for (int edge = 0; edge < EDGES; edge++)
        CHECK_EQ(GC_base(live->address->edges[edge]), nodes[live->edges[edge]].address);
}

static NOINLINE void compare_with_model(void) {
    trace_model();
    for (int index = 1; index <= node_count; index++) {
        if (nodes[index].is_reached) {
            check_whole(index);
        } else if (!nodes[index].is_gone) {
            nodes[index].is_gone = true;
            dead_count++;
            retained_count += nodes[index].weak != NULL;
        }
    }
}

static void run_model(void) {
    printf("seed %llu\n", (unsigned long long)random_state);
    fflush(stdout);
    nodes = map_pages((STEPS + 1) * sizeof *nodes);
    for (int step = 1; step <= STEPS; step++) {
        take_step();
        if (below(150) == 0 || step == STEPS) {
            collect();
            compare_with_model();
        } else if (below(100) == 0) {
            GC_start_incremental_collection();
        }
    }
    CHECK_GT(dead_count, STEPS / 10);
    CHECK_LE(retained_count, dead_count / 20);
}

//@ stress = 13
TEST(the_heap_agrees_with_a_model_graph) {
    const char *chosen = getenv("SEED");
    uint64_t first = chosen ? strtoull(chosen, NULL, 10) : 1, last = chosen ? first : 4;
    for (random_state = first; random_state <= last; random_state++)
        CHECK_EQ(in_child(run_model), 0);
}

/* A node with two traced fields, and a root tracer over a few slots. */
#ifndef NODE_H
#define NODE_H

#include "test.h"

typedef struct node {
    struct node *left, *right;
    void *unreported;
    int deaths;
} node;

/* How many nodes have been destroyed. */
static size_t destroyed;

/* Reported by the root tracer that use_exact_roots adds. */
static node *roots[8];

static inline void trace_node(void *object, GC_tracer *tracer) {
    node *self = object;
    GC_trace(tracer, self->left);
    GC_trace(tracer, self->right);
}

static inline void destroy_node(void *object) {
    node *self = object;
    CHECK_EQ(self->deaths++, 0);
    __atomic_add_fetch(&destroyed, 1, __ATOMIC_RELAXED);
}

static const GC_type node_type = {.name = "node", .trace = trace_node};
static const GC_type mortal_type = {.name = "mortal", .trace = trace_node, .destroy = destroy_node};

static inline node *new_node(const GC_type *type) {
    node *self = GC_new(type, sizeof *self);
    CHECK(self != NULL);
    return self;
}

/* The new node takes over the caller's counts on its fields. */
static inline node *new_counted(node *left, node *right) {
    node *self = GC_rc_new(&mortal_type, sizeof *self);
    CHECK(self != NULL);
    self->left = left;
    self->right = right;
    return self;
}

/* Changes a counted node's field by the ordering rule. */
static inline void store(node **field, node *value) {
    GC_incref(value);
    GC_decref(__atomic_exchange_n(field, value, __ATOMIC_SEQ_CST));
}

/* Counted nodes that own each other through left. The caller holds a count on the one returned. */
static inline node *new_ring(size_t length) {
    node *last = new_counted(NULL, NULL), *first = last;
    for (size_t i = 1; i < length; i++)
        first = new_counted(first, NULL);
    store(&last->left, first);
    return first;
}

/* Puts a new node at the front of a list that is linked through left. */
static inline node *push_node(node **list, const GC_type *type) {
    node *self = new_node(type);
    self->left = *list;
    return *list = self;
}

static inline void trace_roots(void *unused, GC_tracer *tracer) {
    (void)unused;
    for (size_t i = 0; i < COUNT(roots); i++)
        GC_trace(tracer, roots[i]);
}

static inline void use_exact_roots(void) {
    GC_set_exact_roots(1);
    CHECK_EQ(GC_add_root_tracer(trace_roots, NULL), 0);
}

static inline GC_stats current_stats(void) {
    GC_stats stats;
    CHECK_EQ(GC_get_stats(&stats, sizeof stats), sizeof stats);
    return stats;
}

/* Does not scrub: with exact roots, and for counted objects, stale words must not matter. */
static inline GC_stats collect_and_count(void) {
    GC_collect();
    return current_stats();
}

/* Checks that a call gives this result and sets errno. */
#define CHECK_FAILS(call, result, error) (errno = 0, CHECK((call) == (result)), CHECK(errno == (error)))

#endif

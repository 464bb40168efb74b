/* btree SIZE: a store of SIZE rows in a copy-on-write B-tree, with snapshots for
 * its readers. Nodes and rows have typed descriptors. */
#include "typed.h"

enum { FANOUT = 12, SNAPSHOTS = 4, WRITES_PER_ROW = 3, SNAPSHOTS_PER_PASS = 20 };

typedef struct {
    uint32_t key;
    char *name;
    double balance;
} Row;

/* keys[i] is the least key under children[i]. A leaf's children are rows. */
typedef struct {
    uint16_t count, height;
    uint32_t keys[FANOUT];
    void *children[FANOUT];
} Node;

static GC_descr row_type, node_type;

static Row *row_new(uint32_t key) {
    char name[32];
    snprintf(name, sizeof name, "customer %" PRIu32, key);
    Row *row = allocate_typed(sizeof *row, row_type);
    *row = (Row){key, checked(GC_strdup(name)), random_below(10000) / 4.0};
    return row;
}

static Node *node_new(uint16_t height) {
    Node *node = allocate_typed(sizeof *node, node_type);
    node->height = height;
    return node;
}

static Node *node_copy(const Node *node) {
    return memcpy(node_new(node->height), node, sizeof *node);
}

static void insert_at(Node *node, size_t index, uint32_t key, void *child) {
    for (size_t i = node->count++; i > index; i--) {
        node->keys[i] = node->keys[i - 1];
        node->children[i] = node->children[i - 1];
    }
    node->keys[index] = key;
    node->children[index] = child;
}

/* Moves the upper half of a full child into a new one beside it. */
static void split_child(Node *parent, size_t index) {
    Node *lower = parent->children[index], *upper = node_new(lower->height);
    for (size_t i = FANOUT / 2; i < FANOUT; i++) {
        insert_at(upper, upper->count, lower->keys[i], lower->children[i]);
        lower->children[i] = NULL;
    }
    lower->count = FANOUT / 2;
    insert_at(parent, index + 1, upper->keys[0], upper);
}

/* A copy of the subtree with row in it. The copy may be full. */
static Node *put_under(const Node *node, Row *row) {
    size_t index = node->count - 1;
    while (node->keys[index] > row->key)
        index--;
    Node *copy = node_copy(node);
    if (node->height > 0) {
        Node *child = put_under(node->children[index], row);
        copy->children[index] = child;
        if (child->count == FANOUT)
            split_child(copy, index);
    } else if (node->keys[index] == row->key) {
        copy->children[index] = row;
    } else {
        insert_at(copy, index + 1, row->key, row);
    }
    return copy;
}

static Node *put(const Node *root, Row *row) {
    Node *copy = put_under(root, row);
    if (copy->count < FANOUT)
        return copy;
    Node *parent = node_new(copy->height + 1);
    insert_at(parent, 0, copy->keys[0], copy);
    split_child(parent, 0);
    return parent;
}

static double total(const Node *node) {
    double sum = 0;
    for (size_t i = 0; i < node->count; i++) {
        const Row *row = node->children[i];
        sum += node->height > 0 ? total(node->children[i]) : row->balance + strlen(row->name);
    }
    return sum;
}

int main(int argc, char **argv) {
    size_t rows = argument(argc, argv, 1);
    START_ALLOCATOR();
    row_type = DESCRIBE(Row, name, 1);
    node_type = DESCRIBE(Node, children, FANOUT);

    /* With the least key in place, every other has one before it. */
    Node *root = node_new(0), *snapshots[SNAPSHOTS];
    insert_at(root, 0, 0, row_new(0));
    for (size_t period = 0; period < WRITES_PER_ROW * SNAPSHOTS_PER_PASS; period++) {
        snapshots[period % SNAPSHOTS] = root;
        for (size_t write = 0; write < rows / SNAPSHOTS_PER_PASS; write++)
            root = put(root, row_new(random_below(rows)));
    }
    for (size_t i = 0; i < SNAPSHOTS; i++)
        printf("total %.2f\n", total(snapshots[i]));
}

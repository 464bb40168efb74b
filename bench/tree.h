/* Complete binary trees of two-pointer nodes. */
#ifndef TREE_H
#define TREE_H

#include "bench.h"

typedef struct Tree {
    struct Tree *left, *right;
} Tree;

static inline Tree *tree_new(int depth) {
    Tree *tree = allocate(sizeof *tree);
    tree->left = depth > 0 ? tree_new(depth - 1) : NULL;
    tree->right = depth > 0 ? tree_new(depth - 1) : NULL;
    return tree;
}

static inline size_t tree_count(const Tree *tree) {
    return tree->left ? 1 + tree_count(tree->left) + tree_count(tree->right) : 1;
}

static inline void tree_release(Tree *tree) {
    if (FREES_BY_HAND && tree) {
        tree_release(tree->left);
        tree_release(tree->right);
        release(tree);
    }
}

/* Builds, walks and drops trees of one depth. Returns how many nodes it saw. */
static inline size_t tree_churn(int depth, size_t trees) {
    size_t nodes = 0;
    for (size_t i = 0; i < trees; i++) {
        Tree *tree = tree_new(depth);
        nodes += tree_count(tree);
        tree_release(tree);
    }
    return nodes;
}

#endif

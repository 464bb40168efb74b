/* breeder SIZE: genetic programming with a population of SIZE formulas. Each
 * generation is bred from the one before. Formulas have typed descriptors, and
 * the population is a typed array. */
#include "typed.h"

enum { GENERATIONS = 12, FIRST_DEPTH = 8, MOST_NODES = 150, TOURNAMENT = 3 };

typedef enum { ADD, SUBTRACT, MULTIPLY, VARIABLE, CONSTANT } Operator;

typedef struct Formula {
    Operator operator;
    uint32_t nodes, constant;
    struct Formula *left, *right;
} Formula;

typedef struct {
    uint64_t error;
    Formula *formula;
} Individual;

static GC_descr formula_type, individual_type;

static Formula *formula_new(Operator operator, uint32_t constant, Formula *left, Formula *right) {
    Formula *formula = allocate_typed(sizeof *formula, formula_type);
    *formula = (Formula){operator, left ? 1 + left->nodes + right->nodes : 1, constant, left, right};
    return formula;
}

static Formula *random_formula(int depth) {
    if (depth == 0 || random_below(4) == 0) {
        Operator leaf = random_below(2) ? VARIABLE : CONSTANT;
        return formula_new(leaf, random_below(10), NULL, NULL);
    }
    Formula *left = random_formula(depth - 1), *right = random_formula(depth - 1);
    return formula_new(random_below(VARIABLE), 0, left, right);
}

static uint32_t evaluate(const Formula *formula, uint32_t x) {
    if (!formula->left)
        return formula->operator == VARIABLE ? x : formula->constant;
    uint32_t left = evaluate(formula->left, x), right = evaluate(formula->right, x);
    return formula->operator == ADD ? left + right : formula->operator == SUBTRACT ? left - right : left * right;
}

/* The node that comes at index in preorder. */
static const Formula *node_at(const Formula *formula, size_t index) {
    if (index == 0)
        return formula;
    size_t on_left = formula->left->nodes;
    return index <= on_left ? node_at(formula->left, index - 1) : node_at(formula->right, index - 1 - on_left);
}

/* A deep copy, with a copy of graft in place of the node cut, if it has that node. */
static Formula *splice(const Formula *formula, const Formula *cut, const Formula *graft) {
    if (!formula)
        return NULL;
    if (formula == cut)
        return splice(graft, NULL, NULL);
    Formula *left = splice(formula->left, cut, graft), *right = splice(formula->right, cut, graft);
    return formula_new(formula->operator, formula->constant, left, right);
}

/* Judges a formula by its value at one point, modulo a prime. The point differs in each generation. */
static Individual judged(Formula *formula, uint32_t x) {
    uint32_t wanted = x * x * x + 7 * x + 3;
    return (Individual){(evaluate(formula, x) - wanted) % 1009, formula};
}

static const Formula *choose(const Individual *population, size_t size) {
    const Individual *best = &population[random_below(size)];
    for (int round = 1; round < TOURNAMENT; round++) {
        const Individual *rival = &population[random_below(size)];
        if (rival->error < best->error)
            best = rival;
    }
    return best->formula;
}

static Formula *breed(const Individual *population, size_t size) {
    const Formula *mother = choose(population, size), *father = choose(population, size);
    const Formula *cut = node_at(mother, random_below(mother->nodes));
    Formula *child = splice(mother, cut, node_at(father, random_below(father->nodes)));
    return child->nodes <= MOST_NODES && child->left ? child : random_formula(FIRST_DEPTH);
}

int main(int argc, char **argv) {
    size_t size = argument(argc, argv, 1);
    START_ALLOCATOR();
    formula_type = DESCRIBE(Formula, left, 2);
    individual_type = DESCRIBE(Individual, formula, 1);

    Individual *parents = NULL;
    for (uint32_t generation = 0; generation < GENERATIONS; generation++) {
        Individual *children = checked(GC_calloc_explicitly_typed(size, sizeof *children, individual_type));
        uint64_t error = 0, nodes = 0;
        for (size_t i = 0; i < size; i++) {
            children[i] = judged(parents ? breed(parents, size) : random_formula(FIRST_DEPTH), generation + 2);
            error += children[i].error;
            nodes += children[i].formula->nodes;
        }
        printf("error %" PRIu64 " in %" PRIu64 " nodes\n", error, nodes);
        parents = children;
    }
}

/* Holds reference counts to a model graph: after every step, the same objects live with the same counts. */
//@ stress = 7
#include "node.h"

enum { OBJECTS = 100, STEPS = 4000, NONE = -1 };

static struct {
    node *address; /* NULL when the object is dead */
    int fields[2];
    size_t count;
    size_t held; /* the part of the count that the test owns */
    bool reached;
} model[OBJECTS];

static size_t released_to_zero, collected_in_cycles;
static uint64_t seed, collections_modelled;

static int below(int limit) {
    return next_random(&seed) % limit;
}

static void release(int index) {
    if (index == NONE || --model[index].count > 0)
        return;
    model[index].address = NULL;
    released_to_zero++;
    release(model[index].fields[0]);
    release(model[index].fields[1]);
}

static void reach(int index) {
    if (index == NONE || model[index].reached)
        return;
    model[index].reached = true;
    reach(model[index].fields[0]);
    reach(model[index].fields[1]);
}

static void reach_from_held(void) {
    for (int i = 0; i < OBJECTS; i++)
        model[i].reached = false;
    for (int i = 0; i < OBJECTS; i++)
        if (model[i].held > 0)
            reach(i);
}

static void collect_both(void) {
    size_t live = 0;
    reach_from_held();
    for (int i = 0; i < OBJECTS; i++) {
        live += model[i].reached;
        if (model[i].reached || !model[i].address)
            continue;
        model[i].address = NULL;
        collected_in_cycles++;
        for (int j = 0; j < 2; j++)
            if (model[i].fields[j] != NONE)
                model[model[i].fields[j]].count--;
    }
    GC_stats stats = collect_and_count();
    CHECK_EQ(stats.live_objects, live);
    collections_modelled = stats.collections;
}

static void allocate(int index) {
    model[index].address = GC_rc_new(&mortal_type, sizeof(node) + (below(100) ? below(100) : 20000));
    model[index].fields[0] = model[index].fields[1] = NONE;
    model[index].count = model[index].held = 1;
    if (current_stats().collections != collections_modelled)
        collect_both();
}

static void hold(int index) {
    GC_incref(model[index].address);
    model[index].count++;
    model[index].held++;
}

static void let_go(int index) {
    GC_decref(model[index].address);
    model[index].held--;
    release(index);
}

/* The holder is held meanwhile, since the store may release its last count. */
static void assign(int holder, int field, int target) {
    node *object = model[holder].address;
    int old = model[holder].fields[field];
    hold(holder);
    store(field == 0 ? &object->left : &object->right, target == NONE ? NULL : model[target].address);
    if (target != NONE)
        model[target].count++;
    model[holder].fields[field] = target;
    release(old);
    let_go(holder);
}

/* Most links join near neighbours, which makes many small cycles. */
static void take_a_step(void) {
    int index = below(OBJECTS), neighbour = index ^ below(4), stranger = below(OBJECTS), choice = below(100);
    if (!model[index].address)
        allocate(index);
    else if (choice < 45)
        assign(index, below(2), model[neighbour].address ? neighbour : NONE);
    else if (choice < 50)
        assign(index, below(2), model[stranger].address ? stranger : NONE);
    else if (choice < 55)
        hold(index);
    else if (choice == 55)
        collect_both();
    else if (model[index].held > 0)
        let_go(index);
}

static void compare(void) {
    CHECK_EQ(destroyed, released_to_zero + collected_in_cycles);
    for (int i = 0; i < OBJECTS; i++)
        if (model[i].address)
            CHECK_EQ(GC_refcount(model[i].address), model[i].count);
}

/* The model's addresses lie in static data, which is scanned, and must keep nothing. */
TEST(counts_and_deaths_equal_the_models_after_every_step) {
    for (uint64_t first = 1; first <= 3; first++) {
        printf("seed %d\n", (int)(seed = first));
        fflush(stdout);
        for (int step = 0; step < STEPS; step++) {
            take_a_step();
            compare();
        }
    }
    CHECK_GT(released_to_zero, 100);
    CHECK_GT(collected_in_cycles, 100);
}

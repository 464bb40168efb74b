/* Holds exact mode to a model graph: every collection must keep exactly what the model reaches. */
//@ stress = 7
#include "node.h"

enum { OBJECTS = 300, FIELDS = 3, ROOTS = COUNT(roots), STEPS = 4000, NONE = -1 };

typedef enum { ABSENT, TYPED, MORTAL, CONSERVATIVE, OPAQUE, EPHEMERON, KINDS } kind;

/* An ephemeron's first two fields are its key and its value. */
static struct {
    kind kind;
    void **address;
    int fields[FIELDS];
    bool reached;
} model[OBJECTS];

static int model_roots[ROOTS];
static size_t found_live, found_dead, mortals_found_dead;
static uint64_t seed;

static int below(int limit) {
    return next_random(&seed) % limit;
}

static void *address(int index) {
    return index == NONE ? NULL : model[index].address;
}

static int any_object(void) {
    int index = below(OBJECTS);
    for (int tries = 0; model[index].kind == ABSENT; tries++, index = below(OBJECTS))
        if (tries == 10)
            return NONE;
    return index;
}

static void reach(int index) {
    if (index == NONE || model[index].reached)
        return;
    model[index].reached = true;
    for (int i = 0; i < FIELDS && model[index].kind < OPAQUE; i++)
        reach(model[index].fields[i]);
}

/* Returns whether any value was new. */
static bool reach_values_of_live_keys(void) {
    bool grew = false;
    for (int i = 0; i < OBJECTS; i++) {
        int key = model[i].fields[0], value = model[i].fields[1];
        bool holds = model[i].kind == EPHEMERON && model[i].reached && key != NONE && model[key].reached;
        if (holds && value != NONE && !model[value].reached) {
            reach(value);
            grew = true;
        }
    }
    return grew;
}

/* The weak sweeper: collects the model, and compares it with the marks. */
static void collect_model(void *unused) {
    (void)unused;
    for (int i = 0; i < OBJECTS; i++)
        model[i].reached = false;
    for (int i = 0; i < ROOTS; i++)
        reach(model_roots[i]);
    while (reach_values_of_live_keys())
        continue;

    found_live = found_dead = 0;
    for (int i = 0; i < OBJECTS; i++) {
        if (model[i].kind == ABSENT)
            continue;
        CHECK_EQ(GC_is_marked(model[i].address), model[i].reached);
        int *fields = model[i].fields;
        if (model[i].kind == EPHEMERON && fields[0] != NONE && !model[fields[0]].reached)
            fields[0] = fields[1] = NONE;
        if (model[i].reached) {
            found_live++;
        } else {
            found_dead++;
            mortals_found_dead += model[i].kind == MORTAL;
            model[i].kind = ABSENT;
        }
    }
}

static void trace_fields(void *object, GC_tracer *tracer) {
    for (int i = 0; i < FIELDS; i++)
        GC_trace(tracer, ((void **)object)[i]);
}

static void count_death(void *object) {
    (void)object;
    destroyed++;
}

static const GC_type types[] = {
    [TYPED] = {.trace = trace_fields},
    [MORTAL] = {.trace = trace_fields, .destroy = count_death},
    [OPAQUE] = {.name = "opaque"},
};

static void set_root(int root, int index) {
    model_roots[root] = index;
    roots[root] = address(index);
}

/* Half of the time the holder is a rooted object, so that much of the graph stays reachable. */
static void link_from_somewhere(int target) {
    int holder = below(2) ? any_object() : model_roots[below(ROOTS)], field = below(FIELDS);
    if (holder == NONE || model[holder].kind == EPHEMERON)
        return;
    model[holder].address[field] = address(target);
    if (model[holder].kind != OPAQUE)
        model[holder].fields[field] = target;
}

static void allocate(void) {
    int index = below(OBJECTS), key = model_roots[below(ROOTS)], value = model_roots[below(ROOTS)];
    kind kind = 1 + below(KINDS - 1);
    if (model[index].kind != ABSENT || (kind == EPHEMERON && key == NONE))
        return;
    size_t size = FIELDS * sizeof(void *) + (below(100) ? below(100) : 20000);
    void *object = kind == EPHEMERON      ? GC_ephemeron_new(address(key), address(value))
                   : kind == CONSERVATIVE ? GC_malloc(size)
                                          : GC_new(&types[kind], size);
    CHECK(object != NULL);
    model[index].kind = kind;
    model[index].address = object;
    for (int i = 0; i < FIELDS; i++)
        model[index].fields[i] = kind == EPHEMERON && i < 2 ? (i == 0 ? key : value) : NONE;
    link_from_somewhere(index);
    if (below(4) == 0)
        set_root(below(ROOTS), index);
}

static void collect_and_compare(void) {
    GC_stats stats = collect_and_count();
    CHECK_EQ(stats.live_objects, found_live);
    CHECK_EQ(stats.freed_objects, found_dead);
    CHECK_EQ(destroyed, mortals_found_dead);
    for (int i = 0; i < OBJECTS; i++) {
        if (model[i].kind == EPHEMERON) {
            CHECK_EQ(GC_ephemeron_key(address(i)), address(model[i].fields[0]));
            CHECK_EQ(GC_ephemeron_value(address(i)), address(model[i].fields[1]));
        }
        for (int j = 0; j < FIELDS && model[i].kind != ABSENT && model[i].kind < OPAQUE; j++)
            CHECK_EQ(model[i].address[j], address(model[i].fields[j]));
    }
}

static void play(void) {
    for (int step = 0; step < STEPS; step++) {
        int choice = below(100);
        if (choice < 45)
            allocate();
        else if (choice < 90)
            link_from_somewhere(any_object());
        else if (choice < 94)
            link_from_somewhere(NONE);
        else if (choice < 99)
            set_root(below(ROOTS), any_object());
        else
            collect_and_compare();
    }
}

TEST(every_collection_keeps_exactly_what_the_model_reaches) {
    use_exact_roots();
    CHECK_EQ(GC_add_weak_sweeper(collect_model, NULL), 0);
    for (uint64_t first = 1; first <= 4; first++) {
        printf("seed %d\n", (int)(seed = first));
        fflush(stdout);
        for (int i = 0; i < ROOTS; i++)
            set_root(i, NONE);
        collect_and_compare();
        CHECK_EQ(found_live, 0);
        play();
    }
    CHECK_GT(destroyed, 100);
}

/* Typed objects keep exactly what their trace reports. */
#include "node.h"

static const GC_type leaf_type = {.name = "leaf"};
static const size_t sizes[] = {0, 1, 16, 17, 100, 4000, 8 * KB, 16 * KB + 1, 300 * KB};

static void *volatile global;

static node *global_node(void) {
    return global = new_node(&node_type);
}

TEST(a_new_object_is_zeroed_and_aligned_even_in_reused_memory) {
    for (int round = 0; round < 3; round++) {
        for (size_t i = 0; i < COUNT(sizes); i++) {
            void *object = GC_new(&leaf_type, sizes[i]);
            CHECK(object != NULL && is_filled(object, 0, sizes[i]));
            CHECK_EQ((uintptr_t)object % 16, 0);
            CHECK_EQ(GC_base(object), object);
            CHECK_GE(GC_size(object), sizes[i]);
            memset(object, 0xee, GC_size(object));
            CHECK_EQ(GC_type_of(object), &leaf_type);
        }
        collect();
    }
}

TEST(a_null_type_or_an_impossible_size_is_refused) {
    CHECK_FAILS(GC_new(NULL, 16), NULL, EINVAL);
    CHECK_FAILS(GC_new(&leaf_type, SIZE_MAX), NULL, ENOMEM);
    CHECK_FAILS(GC_new(&leaf_type, SIZE_MAX - 4096), NULL, ENOMEM);
}

TEST(a_reported_field_keeps_its_object) {
    CHECK_KEEPS_ALIVE(&global_node()->right);
}

TEST(an_unreported_field_keeps_nothing) {
    CHECK(is_reclaimed(plant(&global_node()->unreported, 48)));
}

TEST(a_type_without_a_trace_keeps_nothing) {
    global = GC_new(&leaf_type, 64);
    CHECK(is_reclaimed(plant(global, 48)));
}

TEST(a_large_object_is_traced_exactly_too) {
    node *large = global = GC_new(&node_type, MB);
    CHECK_KEEPS_ALIVE(&large->left);
    CHECK(is_reclaimed(plant((char *)large + MB / 2, 48)));
}

TEST(a_reported_interior_pointer_keeps_its_object) {
    CHECK(survives(plant_inside(&global_node()->left, 100, 57)));
    CHECK(survives(plant_inside(&global_node()->left, 100 * KB, 77 * KB)));
}

TEST(reported_pointers_outside_the_heap_are_ignored) {
    void *foreign[] = {(void *)&global, foreign, malloc(16), (void *)1, (void *)-1};
    node *holder = global_node();
    witness *neighbour = plant(&holder->right, 48);
    for (size_t i = 0; i < COUNT(foreign); i++) {
        holder->left = foreign[i];
        CHECK(survives(neighbour));
    }
}

typedef struct {
    void *word;
    bool is_pointer;
} tagged;

static void trace_tagged(void *object, GC_tracer *tracer) {
    tagged *value = object;
    if (value->is_pointer)
        GC_trace(tracer, value->word);
}

TEST(a_tagged_union_keeps_an_object_only_while_its_tag_says_pointer) {
    static const GC_type type = {.trace = trace_tagged};
    tagged *value = global = GC_new(&type, sizeof *value);
    value->is_pointer = true;
    witness *object = plant(&value->word, 48);
    CHECK(survives(object));
    value->is_pointer = false;
    CHECK(is_reclaimed(object));
}

/* The pointer is shifted, so that a conservative scan misses it in 32 bits too. */
static const uint64_t QUIET_NAN = 0xfff8000000000000;

static void trace_box(void *object, GC_tracer *tracer) {
    uint64_t bits = *(uint64_t *)object;
    if ((bits & QUIET_NAN) == QUIET_NAN)
        GC_trace(tracer, (void *)(uintptr_t)((bits & ~QUIET_NAN) << 4));
}

static NOINLINE witness *plant_boxed(uint64_t *box) {
    void *pointer;
    witness *object = plant(&pointer, 48);
    *box = QUIET_NAN | (uintptr_t)pointer >> 4;
    return object;
}

TEST(a_nan_boxed_pointer_keeps_its_object) {
    static const GC_type type = {.trace = trace_box};
    uint64_t *box = global = GC_new(&type, sizeof *box);
    witness *object = plant_boxed(box);
    CHECK(survives(object));
    *box &= ~QUIET_NAN;
    CHECK(is_reclaimed(object));
}

typedef struct {
    size_t length;
    void **items;
} vector;

static void trace_vector(void *object, GC_tracer *tracer) {
    vector *self = object;
    for (size_t i = 0; i < self->length; i++)
        GC_trace(tracer, self->items[i]);
}

static vector *new_vector(size_t length) {
    static const GC_type type = {.trace = trace_vector};
    vector *self = GC_new(&type, sizeof *self);
    self->items = calloc(length, sizeof *self->items);
    self->length = length;
    return self;
}

TEST(a_side_array_from_malloc_keeps_its_objects) {
    vector *self = global = new_vector(1000);
    CHECK_KEEPS_ALIVE(&self->items[999]);
}

//@ stress = 50000
//@ except = ["no-cells"]
TEST(one_trace_may_report_hundreds_of_thousands_of_objects) {
    use_exact_roots();
    vector *self = new_vector(200000);
    roots[0] = (node *)self;
    for (size_t i = 0; i < self->length; i++)
        self->items[i] = new_node(&node_type);
    CHECK_EQ(collect_and_count().live_objects, 200001);
}

//@ heavy = true
TEST(a_list_of_a_million_is_traced_without_recursion) {
    use_exact_roots();
    for (int i = 0; i < 1000000; i++)
        push_node(&roots[0], &node_type);
    CHECK_EQ(collect_and_count().live_objects, 1000000);
}

/* Typed and conservative nodes in turn, with a planted object at the far end. */
static NOINLINE witness *build_mixed_chain(void) {
    witness *end = plant(&global_node()->left, 48);
    for (int i = 0; i < 20; i++) {
        node *link = i % 2 ? new_node(&node_type) : GC_malloc(sizeof *link);
        link->left = global;
        global = link;
    }
    return end;
}

TEST(typed_and_conservative_objects_point_at_each_other) {
    witness *end = build_mixed_chain();
    CHECK(survives(end));
    global = NULL;
    CHECK(is_reclaimed(end));
}

TEST(the_stack_keeps_a_typed_object_by_default) {
    node *temporary = new_node(&mortal_type);
    CHECK(survives(plant(&temporary->left, 48)));
    CHECK_EQ(destroyed, 0);
    KEEP(temporary);
}

//@ stress = 500
TEST(a_thousand_types_of_one_size_stay_apart) {
    static GC_type types[1000];
    static void *objects[COUNT(types)];
    for (size_t i = 0; i < COUNT(types); i++)
        objects[i] = GC_new(&types[i], 32);
    collect();
    for (size_t i = 0; i < COUNT(types); i++)
        CHECK_EQ(GC_type_of(objects[i]), &types[i]);
}

TEST(only_typed_and_counted_objects_have_a_type) {
    CHECK_EQ(GC_type_of(new_node(&node_type)), &node_type);
    CHECK_EQ(GC_type_of(new_counted(NULL, NULL)), &mortal_type);
    void *others[] = {NULL, others, malloc(32), GC_malloc(32), GC_malloc_atomic(32), GC_malloc_uncollectable(32)};
    for (size_t i = 0; i < COUNT(others); i++)
        CHECK_EQ(GC_type_of(others[i]), NULL);
}

TEST(realloc_keeps_the_type_and_the_contents) {
    witness *field = plant(&global_node()->left, 48);
    const size_t steps[] = {500, 100 * KB, sizeof(node)};
    for (size_t i = 0; i < COUNT(steps); i++) {
        node *moved = global = GC_realloc(global, steps[i]);
        CHECK_EQ(GC_type_of(moved), &node_type);
        CHECK(survives(field));
        CHECK(is_reclaimed(plant(&moved->unreported, 48)));
    }
}

//@ env = { GC_LOG = "objects" }
//@ stderr = ['allocate 0x\w+ \d+ node$', 'mark 0x\w+ \d+ node$', 'blacken 0x\w+ \d+ node$', 'free 0x\w+ \d+ node$']
TEST(the_object_log_shows_type_names) {
    use_exact_roots();
    roots[0] = new_node(&node_type);
    GC_collect();
    roots[0] = NULL;
    GC_collect();
}

//@ env = { GC_LOG = "objects" }
//@ stderr = ['allocate 0x\w+ \d+ \S+', 'free 0x\w+ \d+ \S+']
TEST(a_type_needs_no_name_to_be_logged) {
    static const GC_type nameless = {0};
    use_exact_roots();
    GC_new(&nameless, 16);
    GC_collect();
}

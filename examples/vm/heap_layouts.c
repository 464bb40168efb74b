/* The heap on layouts: each object's pointers are described as data, which the collector reads itself. */
#include "exact_roots.h"

static const GC_encoding boxed = {
    .size = sizeof(Value),
    .tag_size = sizeof(Value),
    .tag_mask = TAG_BITS,
    .lowest_tag = OBJECT_TAG,
    .highest_tag = OBJECT_TAG,
    .pointer_mask = (uintptr_t)~TAG_BITS,
};

static const struct {
    const char *name;
    size_t field_count;
    GC_field fields[2];
} descriptions[KINDS] = {
    [STRING] = {.name = "string"},
    [CODE] = {.name = "code"},
    [BUFFER] = {"buffer", 1, {{.offset = offsetof(Buffer, values), .count = GC_TO_END, .encoding = &boxed}}},
    [ARRAY] = {"array", 1, {{.offset = offsetof(Array, items), .count = 1}}},
    [TABLE] = {"table", 1, {{.offset = offsetof(Table, entries), .count = 1}}},
    [FUNCTION] = {"function", 2, {
        {.offset = offsetof(Function, code), .count = 1},
        {.offset = offsetof(Function, constants), .count = 1},
    }},
    [CLOSURE] = {"closure", 2, {
        {.offset = offsetof(Closure, function), .count = 1},
        {.offset = offsetof(Closure, captured), .count = GC_TO_END, .encoding = &boxed},
    }},
};

static const GC_layout *layouts[KINDS];

void heap_start(void) {
    use_exact_roots();
    for (Kind kind = 0; kind < KINDS; kind++) {
        layouts[kind] =
            GC_make_layout(descriptions[kind].name, descriptions[kind].fields, descriptions[kind].field_count, NULL);
        if (!layouts[kind])
            fail("out of memory");
    }
}

void *heap_allocate(Kind kind, size_t size) {
    return GC_new_with_layout(layouts[kind], size);
}

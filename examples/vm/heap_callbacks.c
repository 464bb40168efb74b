/* The heap on GC_type: the collector calls back to have each object traced. */
#include "exact_roots.h"

static void trace(void *object, GC_tracer *tracer) {
    visit_children(object, report, tracer);
}

static const GC_type types[KINDS] = {
    [STRING] = {.name = "string"},
    [CODE] = {.name = "code"},
    [BUFFER] = {.name = "buffer", .trace = trace},
    [ARRAY] = {.name = "array", .trace = trace},
    [TABLE] = {.name = "table", .trace = trace},
    [FUNCTION] = {.name = "function", .trace = trace},
    [CLOSURE] = {.name = "closure", .trace = trace},
};

void heap_start(void) {
    use_exact_roots();
}

void *heap_allocate(Kind kind, size_t size) {
    return GC_new(&types[kind], size);
}

/* Making layouts, one exact root, and objects whose deaths are counted. */
#ifndef LAYOUTS_H
#define LAYOUTS_H

#include "node.h"

#define WORD sizeof(void *)

/* A layout of these fields, with no destroy. */
#define LAYOUT(...) checked_layout((GC_field[]){__VA_ARGS__}, COUNT(((GC_field[]){__VA_ARGS__})))

static inline const GC_layout *checked_layout(const GC_field *fields, size_t count) {
    const GC_layout *layout = GC_make_layout("holder", fields, count, NULL);
    CHECK(layout != NULL);
    return layout;
}

#define BOX_BITS UINT64_C(0xffff000000000000)
#define BOX_TAG UINT64_C(0xfffd000000000000)

static const GC_encoding nan_boxed = {.size = 8, .pointer_mask = (uintptr_t)~BOX_BITS, .tag_size = 8,
                                      .tag_mask = BOX_BITS, .lowest_tag = BOX_TAG, .highest_tag = BOX_TAG};

static inline uint64_t box(const void *pointer) {
    return BOX_TAG | (uintptr_t)pointer;
}

static inline void *unbox(uint64_t value) {
    return (void *)(uintptr_t)(value & ~BOX_BITS);
}

static void *root;
static const GC_layout *mortal_layout;

static inline void trace_root(void *unused, GC_tracer *tracer) {
    (void)unused;
    GC_trace(tracer, root);
}

static inline void count_death(void *object) {
    CHECK_EQ((*(int *)object)++, 0);
    destroyed++;
}

/* From now on `root` is the only root. */
static inline void start(void) {
    GC_set_exact_roots(1);
    CHECK_EQ(GC_add_root_tracer(trace_root, NULL), 0);
    mortal_layout = GC_make_layout("mortal", NULL, 0, count_death);
}

static inline void *new_mortal(void) {
    return GC_new_with_layout(mortal_layout, 16);
}

#endif

/* What the two heaps on gleaner.h share: exact roots, and a sweeper for the intern table. */
#ifndef EXACT_ROOTS_H
#define EXACT_ROOTS_H

#include "children.h"

#include <gleaner.h>

static void report(void *tracer, const void *object) {
    GC_trace(tracer, object);
}

static void trace_roots(void *unused, GC_tracer *tracer) {
    (void)unused;
    visit_roots(report, tracer);
}

static bool is_marked(const void *object) {
    return GC_is_marked(object);
}

static void sweep_weak_tables(void *unused) {
    (void)unused;
    sweep_strings(is_marked);
}

static void use_exact_roots(void) {
    GC_set_exact_roots(1);
    if (GC_add_root_tracer(trace_roots, NULL) != 0 || GC_add_weak_sweeper(sweep_weak_tables, NULL) != 0)
        fail("out of memory");
}

void heap_weaken(String **slot) {
    (void)slot;
}

void heap_move_weak(String **from, String **to) {
    (void)from;
    (void)to;
}

#endif

/* Running a concurrent cycle step by step. */
#ifndef CYCLE_H
#define CYCLE_H

#include "test.h"

enum { CHAIN_LENGTH = 100000, MOVERS = 64 };

/* Two arrays for pointers. The marker reaches the near one at once, and the far one only at the end of a chain. */
static void **near;
static void *volatile chain;
static uintptr_t hidden_far;

/* The far array is reached through a hidden pointer, or the stack would be a short cut to it. */
static inline void **far(void) {
    return reveal(hidden_far);
}

static NOINLINE __attribute__((unused)) void build_chain(void) {
    void **link = chain = GC_malloc(MOVERS * sizeof *link);
    hidden_far = hide(link);
    for (int i = 0; i < CHAIN_LENGTH; i++) {
        link = GC_malloc(2 * sizeof *link);
        *link = chain;
        chain = link;
    }
    near = GC_malloc(MOVERS * sizeof *near);
}

static inline void require_concurrency(void) {
    GC_enable_incremental();
    if (!GC_is_incremental_mode())
        SKIP("the kernel does not track written pages: that needs Linux 6.7 and userfaultfd");
}

static inline void finish_cycle(void) {
    while (GC_collect_a_little())
        continue;
}

static inline void start_cycle(void) {
    finish_cycle();
    scrub();
    GC_start_incremental_collection();
}

static inline void run_cycle(void) {
    GC_word before = GC_get_gc_no();
    start_cycle();
    finish_cycle();
    CHECK_GT(GC_get_gc_no(), before);
}

static witness *movers[MOVERS];

static NOINLINE __attribute__((unused)) void plant_movers(void) {
    for (int i = 0; i < MOVERS; i++)
        movers[i] = plant(&far()[i], 32 + i);
}

static inline void check_movers(void) {
    for (int i = 0; i < MOVERS; i++)
        CHECK(is_intact(movers[i]));
}

static NOINLINE __attribute__((unused)) void move_by_store(void **to, void **from) {
    *(void *volatile *)to = *from;
    *(void *volatile *)from = NULL;
}

typedef void (*mover)(void **to, void **from);

static NOINLINE __attribute__((unused)) void move_range(mover move, int first, int end, bool inward) {
    for (int i = first; i < end; i++)
        inward ? move(&near[i], &far()[i]) : move(&far()[i], &near[i]);
}

/* Runs a cycle, moving pointers from where the marker has yet to look to where it has looked. */
static inline void run_cycle_while_moving(mover move, void (*midway)(void)) {
    start_cycle();
    for (int i = 0; i < MOVERS; i += 8) {
        if (i == 8 && midway)
            midway();
        move_range(move, i, i + 8, true);
        scrub();
        GC_collect_a_little();
    }
    finish_cycle();
    check_movers();
    move_range(move, 0, MOVERS, false);
}

#endif

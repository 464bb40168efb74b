/* The things that a thread does, each of which checks what it touches. */
#include "soak.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void add_node(void) {
    attach(new_node());
}

static void add_edge(void) {
    attach(walk());
}

static void cut_edge(void) {
    attach(NULL);
}

static void keep_in_thread_local(void) {
    static __thread node *kept[8];
    node **place = &kept[below(COUNT(kept))];
    check_node(*place);
    *place = new_node();
}

/* A parcel has one owner at a time, so whoever takes it from a mailbox may resize or free it. */
typedef struct {
    node *contents;
    size_t size;
    unsigned char filling[];
} parcel;

static void check_parcel(const parcel *received, size_t size) {
    check_node(received->contents);
    for (size_t i = 0; i < size; i += 1 + i / 16)
        REQUIRE(received->filling[i] == received->size % 8);
}

static parcel *fill_parcel(parcel *empty, size_t size) {
    REQUIRE(empty);
    empty->size = size;
    memset(empty->filling, size % 8, size);
    return empty;
}

static void swap_parcel(void) {
    static parcel *mailboxes[256];
    size_t size = below(below(50) ? 300 : 60000);
    parcel *held = fill_parcel((below(8) ? GC_malloc : GC_malloc_uncollectable)(sizeof *held + size), size);
    held->contents = new_node();
    held = __atomic_exchange_n(&mailboxes[below(COUNT(mailboxes))], held, __ATOMIC_ACQ_REL);
    if (!held)
        return;
    if (below(3) == 0) {
        held = GC_REALLOC(held, sizeof *held + size);
        REQUIRE(held);
        check_parcel(held, size < held->size ? size : held->size);
        fill_parcel(held, size);
    }
    check_parcel(held, held->size);
    GC_FREE(held);
    count(FREES);
}

typedef struct {
    node *contents;
    int finalizations;
} mortal;

static void finalize(void *object, void *companion) {
    mortal *dead = object;
    REQUIRE(__atomic_fetch_add(&dead->finalizations, 1, __ATOMIC_RELAXED) == 0);
    check_node(dead->contents);
    check_node(companion);
    if (below(4) == 0)
        attach(below(2) ? dead->contents : new_node());
    count(FINALIZED);
}

static void drop_finalizable(void) {
    mortal *doomed = GC_NEW(mortal);
    REQUIRE(doomed);
    doomed->contents = new_node();
    GC_REGISTER_FINALIZER(doomed, finalize, walk(), NULL, NULL);
}

static void *reveal(void *link) {
    GC_hidden_pointer hidden = *(GC_hidden_pointer *)link;
    return hidden ? GC_REVEAL_POINTER(hidden) : NULL;
}

/* The links lie in an object, so their registrations end when it dies with its thread. */
static void use_weak_link(void) {
    enum { LINKS = 16 };
    static __thread GC_hidden_pointer *links;
    static __thread bool was_set[LINKS];
    if (!links)
        REQUIRE(links = GC_MALLOC(LINKS * sizeof *links));
    size_t index = below(LINKS);
    node *target = GC_call_with_alloc_lock(reveal, &links[index]);
    if (target) {
        check_node(target);
        if (below(50) == 0)
            attach(target);
        return;
    }
    if (was_set[index])
        count(LINKS_CLEARED);
    was_set[index] = true;
    target = new_node();
    links[index] = GC_HIDE_POINTER(target);
    REQUIRE(GC_general_register_disappearing_link((void **)&links[index], target) == GC_SUCCESS);
    GC_reachable_here(target);
}

static void *nap(void *unused) {
    usleep(100);
    return unused;
}

static void hold_while_blocking(void) {
    node *held = new_node();
    GC_do_blocking(nap, NULL);
    check_node(held);
}

static void use_malloc(void) {
    void *volatile memory = malloc(below(200000));
    free(memory);
}

static void collect_a_little(void) {
    GC_collect_a_little();
}

static const struct {
    size_t weight;
    void (*take)(void);
} actions[] = {
    {50000, add_node},        {15000, add_edge},        {2000, cut_edge},      {5000, keep_in_thread_local},
    {15000, swap_parcel},     {5000, drop_finalizable}, {5000, use_weak_link}, {500, use_malloc},
    {20, hold_while_blocking}, {20, collect_a_little},  {1, GC_collect},
};

void act(void) {
    size_t total = 0;
    for (size_t i = 0; i < COUNT(actions); i++)
        total += actions[i].weight;
    size_t choice = below(total), chosen = 0;
    while (choice >= actions[chosen].weight)
        choice -= actions[chosen++].weight;
    actions[chosen].take();
}

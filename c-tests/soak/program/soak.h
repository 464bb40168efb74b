/* A stress run: threads that come and go mutate one checksummed graph, and fork, free and finalize. */
#ifndef SOAK_H
#define SOAK_H

#define GC_THREADS
#include <gleaner.h>

#include <stdbool.h>
#include <stdint.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define REQUIRE(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition))

/* ---- main.c ---- */

__attribute__((noreturn)) void fail(const char *file, int line, const char *condition);

/* Each thread draws from its own sequence, which the run's seed and the thread's number decide. */
void seed_thread(uint64_t number);
size_t below(size_t limit);

typedef enum {
    NODES,
    FREES,
    FINALIZED,
    LINKS_CLEARED,
    THREADS,
    FORKS,
    RAW_FORKS,
    SAMPLES,
    FAILED_CALLS,
    TALLIES
} tally;
void count(tally what);

/* ---- graph.c ---- */

typedef struct node node;

/* A node that nothing points to yet. */
node *new_node(void);

/* Fails the run unless the node is whole. NULL is fine. */
void check_node(const node *subject);

/* Checks a random path through the shared graph, and returns its last node, or NULL. */
node *walk(void);

/* Stores the node in an edge of the shared graph if its rank allows, and otherwise perhaps in a root. */
void attach(node *subject);

void check_graph(void);

/* ---- actions.c ---- */

/* Takes one random action on the graph or the heap. */
void act(void);

/* ---- profiler.c ---- */

void start_profiler(void);

/* Call before pthread_exit, whose unwinder a handler's must not interrupt. */
void stop_sampling_this_thread(void);

/* ---- failures.c ---- */

void start_failures(void);

/* From now on, some of the system calls that the collector makes on this thread fail. */
void make_unlucky(void);

#endif

/* Allocates collected objects in each way there is. The argument names what to do. */
#include <gleaner.h>
#include <string.h>

#define OWN_FRAME __attribute__((noipa))
#define MEGABYTE (1 << 20)
/* Every site allocates cells of 64 bytes. */
#define BYTES 48
#define CELL 64

static void *volatile sink;
static void *kept[400000];
static void *list;
static const GC_type leaf = {.name = "leaf"};

static OWN_FRAME void odd(void) { sink = GC_malloc(BYTES); }
static OWN_FRAME void even(void) { sink = GC_malloc(BYTES); }
static OWN_FRAME void typed(void) { sink = GC_new(&leaf, BYTES); }
static OWN_FRAME void aligned(void) { sink = GC_memalign(CELL, BYTES); }
static OWN_FRAME void freed(void) { GC_free(GC_malloc_atomic(BYTES)); sink = NULL; }

static OWN_FRAME void listed(void) {
    if (list == NULL)
        list = GC_malloc_many(BYTES);
    list = GC_NEXT(list);
}

/* The sites take turns, so a sampler that favoured some place in a run of cells would miss some. */
static void take_turns(int bytes) {
    for (int i = 0; i < bytes / CELL; i++) {
        odd();
        even();
        typed();
        aligned();
        freed();
        listed();
    }
}

static OWN_FRAME void keep(int index) { kept[index] = GC_malloc(BYTES); }
static OWN_FRAME void grow(int bytes) { kept[0] = GC_realloc(kept[0], bytes); }

/* What is kept lies where dead samples did. */
static void reuse(void) {
    for (int i = 0; i < 400000; i++) {
        keep(i);
        for (int j = 0; j < 8; j++)
            odd();
    }
    sink = NULL;
}

int main(int argc, char **argv) {
    const char *act = argc > 1 ? argv[1] : "";
    GC_INIT();
    if (strcmp(act, "few") == 0)
        take_turns(1000 * CELL);
    if (strcmp(act, "many") == 0)
        take_turns(100 * MEGABYTE);
    if (strcmp(act, "reuse") == 0)
        reuse();
    for (int bytes = 10000; strcmp(act, "grow") == 0 && bytes <= 3000000; bytes += 10000)
        grow(bytes);
    if (strcmp(act, "explain") == 0) {
        keep(0);
        return GC_why_alive(kept[0], 1) | GC_write_snapshot("heap.heapsnapshot");
    }
    return 0;
}

/* The collector that an interpreter's author writes by hand, as the baseline
 * for `stack_vm bench`: objects come from malloc and lie on one linked list, and
 * a mark and sweep runs whenever the heap has doubled since the last. */
#include "plain_collector.h"

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Keeps a small heap from collecting all the time. */
enum { MIN_THRESHOLD = 1 << 20 };

/* Comes just before each object. */
typedef struct Header {
    struct Header *next;
    const GC_type *type;
    uint32_t size;
    bool marked;
} Header;

/* The gray stack: objects that are marked, and not yet traced. */
struct GC_tracer {
    Header **gray;
    size_t count, capacity;
};

static struct {
    Header *objects;
    size_t bytes, threshold;
    void (*trace_roots)(void *data, GC_tracer *);
    void *roots;
    GC_tracer tracer;
    GC_stats stats;
} heap = {.threshold = MIN_THRESHOLD};

void *GC_new(const GC_type *type, size_t size) {
    if (size > UINT32_MAX - sizeof(Header))
        return NULL;
    if (heap.bytes > heap.threshold)
        GC_collect();

    Header *header = malloc(sizeof *header + size);
    if (!header)
        return NULL;
    *header = (Header){.next = heap.objects, .type = type, .size = sizeof *header + size};
    heap.objects = header;
    heap.bytes += header->size;
    return memset(header + 1, 0, size);
}

static void push_gray(GC_tracer *tracer, Header *header) {
    if (tracer->count == tracer->capacity) {
        tracer->capacity = tracer->capacity ? 2 * tracer->capacity : 64;
        tracer->gray = realloc(tracer->gray, tracer->capacity * sizeof *tracer->gray);
        if (!tracer->gray) {
            perror("growing the gray stack");
            exit(EXIT_FAILURE);
        }
    }
    tracer->gray[tracer->count++] = header;
}

void GC_trace(GC_tracer *tracer, const void *pointer) {
    if (!pointer)
        return;
    Header *header = (Header *)pointer - 1;
    if (header->marked)
        return;
    header->marked = true;
    if (header->type->trace)
        push_gray(tracer, header);
}

static void mark(GC_tracer *tracer) {
    if (heap.trace_roots)
        heap.trace_roots(heap.roots, tracer);
    while (tracer->count > 0) {
        Header *header = tracer->gray[--tracer->count];
        header->type->trace(header + 1, tracer);
    }
}

static GC_stats sweep(void) {
    GC_stats stats = {0};
    for (Header **link = &heap.objects; *link;) {
        Header *header = *link;
        if (header->marked) {
            header->marked = false;
            link = &header->next;
            stats.live_objects++;
        } else {
            *link = header->next;
            heap.bytes -= header->size;
            free(header);
            stats.freed_objects++;
        }
    }
    return stats;
}

void GC_collect(void) {
    mark(&heap.tracer);
    heap.stats = sweep();
    heap.threshold = 2 * heap.bytes > MIN_THRESHOLD ? 2 * heap.bytes : MIN_THRESHOLD;
}

int GC_add_root_tracer(void (*trace)(void *data, GC_tracer *), void *data) {
    if (heap.trace_roots)
        return -1;
    heap.trace_roots = trace;
    heap.roots = data;
    return 0;
}

size_t GC_get_stats(GC_stats *stats, size_t size) {
    size_t filled = size < sizeof *stats ? size : sizeof *stats;
    memcpy(stats, &heap.stats, filled);
    return filled;
}

/* The textbook heap: malloc, a list of all objects, mark and sweep, and a threshold that doubles. */
#include "children.h"

#include <stdlib.h>

enum { LEAST_THRESHOLD = 4 << 20 };

/* Comes before each object. */
typedef struct Header {
    struct Header *next;
    uint32_t size : 31, is_marked : 1;
} Header;

static Header *all;
static size_t allocated, threshold = LEAST_THRESHOLD;

static const Object **gray;
static size_t gray_count, gray_room;

static Header *header_of(const void *object) {
    return (Header *)object - 1;
}

static bool is_marked(const void *object) {
    return header_of(object)->is_marked;
}

static void mark(void *unused, const void *object) {
    (void)unused;
    if (!object || is_marked(object))
        return;
    header_of(object)->is_marked = true;
    if (gray_count == gray_room) {
        gray_room = 2 * gray_room + 64;
        gray = realloc(gray, gray_room * sizeof *gray);
        if (!gray)
            fail("out of memory");
    }
    gray[gray_count++] = object;
}

static void sweep(void) {
    for (Header **link = &all; *link;) {
        Header *header = *link;
        if (header->is_marked) {
            header->is_marked = false;
            link = &header->next;
        } else {
            *link = header->next;
            allocated -= header->size;
            free(header);
        }
    }
}

static void collect(void) {
    visit_roots(mark, NULL);
    while (gray_count > 0)
        visit_children(gray[--gray_count], mark, NULL);
    sweep_strings(is_marked);
    sweep();
    threshold = 2 * allocated > LEAST_THRESHOLD ? 2 * allocated : LEAST_THRESHOLD;
}

void heap_start(void) {}

void *heap_allocate(Kind kind, size_t size) {
    (void)kind;
    if (allocated >= threshold)
        collect();
    /* glibc's calloc is slower than these two calls, since it passes the thread's cache by. */
    Header *header = size < INT32_MAX - sizeof *header ? malloc(sizeof *header + size) : NULL;
    if (!header)
        return NULL;
    *header = (Header){all, (uint32_t)(sizeof *header + size), false};
    all = header;
    allocated += header->size;
    return memset(header + 1, 0, size);
}

void heap_weaken(String **slot) {
    (void)slot;
}

void heap_move_weak(String **from, String **to) {
    (void)from;
    (void)to;
}

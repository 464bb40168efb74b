/* Singly linked lists of numbers. */
#ifndef LIST_H
#define LIST_H

#include "../bench.h"

typedef struct Link {
    struct Link *next;
    size_t value;
} Link;

/* Adds a link of size bytes, at least sizeof(Link), to the front of a list. */
static inline Link *list_push(Link *list, size_t value, size_t size) {
    Link *link = allocate(size);
    *link = (Link){list, value};
    return link;
}

static inline uint64_t list_sum(const Link *list) {
    uint64_t sum = 0;
    for (; list; list = list->next)
        sum += list->value;
    return sum;
}

#endif

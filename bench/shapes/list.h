/* Singly linked lists of numbers. */
#ifndef LIST_H
#define LIST_H

#include "shape.h"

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

/* A list of the numbers below length, in links of size bytes. */
static inline Link *list_new(size_t length, size_t size) {
    Link *list = NULL;
    for (size_t value = 0; value < length; value++)
        list = list_push(list, value, size);
    return list;
}

static inline uint64_t list_sum(const Link *list) {
    uint64_t sum = 0;
    for (; list; list = list->next)
        sum += list->value;
    return sum;
}

/* Allocates about so many bytes in short lists that die at once, and returns their sum. */
static inline uint64_t list_churn(size_t bytes) {
    enum { LENGTH = 16, SIZE = 56 };
    uint64_t sum = 0;
    for (size_t done = 0; done < bytes; done += LENGTH * SIZE)
        sum += list_sum(list_new(LENGTH, SIZE));
    return sum;
}

#endif

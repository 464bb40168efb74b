/* Thousands of vectors grow side by side with realloc, and each is cut to fit when it is complete. */
#include "shape.h"

enum { OPEN = 2000, KEPT = 20000, APPENDS = 40000000 };

typedef struct {
    size_t *items;
    size_t length, capacity, final_length;
} Vector;

int main(void) {
    START_ALLOCATOR();
    Vector *vectors = allocate(OPEN * sizeof *vectors);
    size_t **kept = allocate(KEPT * sizeof *kept);
    uint64_t sum = 0;
    for (size_t step = 0; step < APPENDS; step++) {
        Vector *vector = &vectors[step % OPEN];
        if (vector->length == 0)
            vector->final_length = 1 + random_below((size_t)4 << random_below(12));
        if (vector->length == vector->capacity) {
            vector->capacity = 2 * vector->capacity + 4;
            vector->items = reallocate(vector->items, vector->capacity * sizeof(size_t));
        }
        vector->items[vector->length++] = step % 1000;
        if (vector->length == vector->final_length) {
            size_t *items = reallocate(vector->items, vector->length * sizeof(size_t));
            kept[random_below(KEPT)] = items;
            sum += items[vector->length / 2];
            *vector = (Vector){0};
        }
    }
    finish(sum);
}

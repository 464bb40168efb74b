/* Coroutines register their frames as roots, and remove them when they end. libgc has
 * room for only a few thousand ranges, which limits how many live at once. */
#include "list.h"

enum { LIVE = 2000, COROUTINES = 60000, SLOTS = 8 };

typedef struct {
    Link *slots[SLOTS];
} Frame;

static Frame *frame_new(void) {
    Frame *frame = checked(calloc(1, sizeof *frame));
    GC_add_roots(frame->slots, frame->slots + SLOTS);
    for (size_t i = 0; i < SLOTS; i++)
        frame->slots[i] = list_new(random_below(8), sizeof(Link));
    return frame;
}

static uint64_t frame_end(Frame *frame) {
    uint64_t sum = 0;
    for (size_t i = 0; i < SLOTS; i++)
        sum += list_sum(frame->slots[i]);
    GC_remove_roots(frame->slots, frame->slots + SLOTS);
    free(frame);
    return sum;
}

int main(void) {
    START_ALLOCATOR();
    Frame *frames[LIVE] = {NULL};
    uint64_t sum = 0;
    for (size_t i = 0; i < COROUTINES; i++) {
        Frame **frame = &frames[random_below(LIVE)];
        if (*frame)
            sum += frame_end(*frame);
        *frame = frame_new();
    }
    finish(sum);
}

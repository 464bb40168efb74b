/* A million live objects have finalizers, and each is replaced several times. */
#include "shape.h"

enum { LIVE = 1000000, ROUNDS = 3 };

typedef struct {
    size_t id, is_closed;
} Handle;

static size_t closed;

static void close_handle(void *object, void *data) {
    (void)data;
    ((Handle *)object)->is_closed = 1;
    closed++;
}

int main(void) {
    START_ALLOCATOR();
    Handle **handles = allocate(LIVE * sizeof *handles);
    for (size_t id = 0; id < ROUNDS * LIVE; id++) {
        Handle *handle = handles[id % LIVE] = allocate(sizeof *handle);
        handle->id = id;
        GC_register_finalizer(handle, close_handle, NULL, NULL, NULL);
    }
    GC_gcollect();
    GC_invoke_finalizers();

    uint64_t sum = 0;
    for (size_t i = 0; i < LIVE; i++) {
        require(!handles[i]->is_closed, "a live object was finalized");
        sum += handles[i]->id;
    }
    /* A stale word may keep a few, so the exact count differs between collectors. */
    require(closed > (ROUNDS - 1) * LIVE / 10 * 9, "too few dead objects were finalized");
    finish(sum);
}

/* An interpreter recurses until its stack is far larger than its heap, and makes garbage all the way. */
#include "list.h"

enum { DEPTH = 200000, LOCALS = 20, DESCENTS = 4 };

static size_t descend(size_t depth) {
    Link *volatile locals[LOCALS] = {NULL};
    locals[depth % LOCALS] = list_push(NULL, depth % 100, sizeof(Link));
    size_t sum = list_churn(KIB) % 100;
    if (depth > 0)
        sum += descend(depth - 1);
    return sum + list_sum(locals[depth % LOCALS]);
}

static void *interpret(void *unused) {
    (void)unused;
    size_t sum = 0;
    for (size_t i = 0; i < DESCENTS; i++)
        sum += descend(DEPTH);
    return (void *)sum;
}

int main(void) {
    START_ALLOCATOR();
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, 256 * MIB);
    pthread_t thread;
    require(pthread_create(&thread, &attributes, interpret, NULL) == 0, "cannot start a thread");
    finish(join_thread(thread));
}

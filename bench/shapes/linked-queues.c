/* Each thread appends to a linked queue and takes from its head, so that every dead
 * link leads to all the later ones. The runner puts Gleaner in incremental mode. */
#include "list.h"

enum { THREADS = 4, BACKLOG = 100, MESSAGES = 10000000 };

static void *pass_messages(void *unused) {
    (void)unused;
    Link *head = list_push(NULL, 0, sizeof(Link)), *tail = head;
    size_t sum = 0;
    for (size_t message = 0; message < MESSAGES; message++) {
        tail->next = list_push(NULL, message % 100, sizeof(Link));
        tail = tail->next;
        if (message >= BACKLOG) {
            sum += head->value;
            head = head->next;
        }
    }
    return (void *)sum;
}

int main(void) {
    START_ALLOCATOR();
    finish(sum_over_threads(THREADS, pass_messages, NULL));
}

/* One list of five million links stays alive while garbage comes and goes. The
 * marker can neither prefetch along it nor share it between threads. */
#include "../tree.h"
#include "list.h"

enum { LINKS = 5000000, GARBAGE_DEPTH = 6, GARBAGE_TREES = 200000 };

int main(void) {
    START_ALLOCATOR();
    Link *list = NULL;
    for (size_t i = 0; i < LINKS; i++)
        list = list_push(list, i, sizeof(Link));

    printf("%zu short-lived nodes\n", tree_churn(GARBAGE_DEPTH, GARBAGE_TREES));
    finish(list_sum(list));
}

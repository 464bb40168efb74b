/* startup: allocates one object and exits. */
#include "bench.h"

int main(void) {
    START_ALLOCATOR();
    puts(strcpy(allocate(16), "one object"));
}

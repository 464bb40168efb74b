/* Allocates 64 MiB through libgc's interface. */
#include <stdio.h>

void *GC_malloc(size_t size);

int main(void) {
    for (int i = 0; i < 1024; i++)
        if (!GC_malloc(65536))
            return 1;
    puts("allocated");
    return 0;
}

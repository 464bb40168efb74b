/* Stands for a program that was written for libgc. */
#include <gc/gc.h>

#include <stdio.h>

#ifndef GC_THREADS_H
#error "this is libgc's gc.h"
#endif

int main(void) {
    GC_INIT();
    char *text = GC_STRDUP("collected");
    GC_gcollect();
    puts(text);
    return 0;
}

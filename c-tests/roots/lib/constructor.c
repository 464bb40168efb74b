/* A library that allocates and collects while the loader's lock is held. */
#include <gc.h>

static char *greeting;

__attribute__((constructor)) static void greet(void) {
    greeting = GC_strdup("hello");
    GC_collect();
}

__attribute__((destructor)) static void take_leave(void) {
    GC_collect();
}

const char *library_greeting(void) {
    return greeting;
}

/* A library for dlopen. The loader takes its thread-local storage from malloc. */
#include <string.h>

static char *text;
static __thread void *slots[100];

__attribute__((constructor)) static void construct(void) {
    text = strdup("from a plugin");
}

const char *plugin_text(void) {
    return text;
}

void **plugin_slot(void) {
    return &slots[99];
}

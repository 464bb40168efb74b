/* Loads libgc once it is running, as Nim's programs do. It allocates only if it has an argument. */
#include <dlfcn.h>
#include <stdio.h>

int main(int argc, char **argv) {
    (void)argv;
    void *libgc = dlopen("libgc.so.1", RTLD_NOW);
    if (!libgc)
        return 1;
    void *(*allocate)(size_t) = dlsym(libgc, "GC_malloc");
    if (argc > 1 && allocate(16))
        printf("allocated by %s\n", dlsym(libgc, "GC_why_alive") ? "Gleaner" : "libgc");
    return 0;
}

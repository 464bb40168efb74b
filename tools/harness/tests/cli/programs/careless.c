/* Misuses malloc in the way that its argument names. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

static char *filled(size_t size, char letter) {
    char *volatile block = malloc(size);
    if (!block)
        exit(1);
    return memset(block, letter, size);
}

/* Under this limit, the loop ends only if something reclaims the blocks. */
static void leak_beyond_a_limit(void) {
    struct rlimit limit = {128 << 20, 128 << 20};
    setrlimit(RLIMIT_DATA, &limit);
    for (int i = 0; i < 4096; i++)
        filled(65536, 'x');
    puts("leaked");
}

static void use_after_free(void) {
    void (*volatile release)(void *) = free;
    char *block = filled(32, 'a');
    release(block);
    release(block);
    for (int i = 0; i < 100000; i++)
        filled(32, 'b');
    printf("%.4s\n", block);
}

int main(int argc, char **argv) {
    if (argc > 1 && strcmp(argv[1], "leak") == 0)
        leak_beyond_a_limit();
    else
        use_after_free();
    return 0;
}
